// Cauchy Reed-Solomon coding of one stripe (docs/internals/format.md).
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "base/bytes.h"

namespace archivefs {

// Not thread-safe: it caches the coding tables of the last call, since the next usually has the
// same sources and targets.
class ErasureCoder {
 public:
  ErasureCoder(uint32_t data, uint32_t parity);

  // In both calls `fragments` is indexed by shard, and all sources and targets have the same size.

  // Computes the parity fragments from the data fragments.
  void Encode(std::span<const MutableBytes> fragments);

  // Computes the fragments in `targets` from any `data` others.
  void Derive(const std::vector<uint32_t>& sources, const std::vector<uint32_t>& targets,
              std::span<const MutableBytes> fragments);

 private:
  void MakeTables();

  const size_t data_;
  std::vector<uint8_t> matrix_;  // A row for each shard: its fragment in terms of the data.
  std::vector<uint32_t> data_shards_;
  std::vector<uint32_t> parity_shards_;

  std::vector<uint32_t> sources_;
  std::vector<uint32_t> targets_;
  std::vector<uint8_t> tables_;  // For sources_ and targets_.
};

}  // namespace archivefs
