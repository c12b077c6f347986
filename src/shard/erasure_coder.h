// Cauchy Reed-Solomon coding of one stripe (docs/internals/format.md).
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "base/bytes.h"

namespace archivefs {

// Not thread-safe: it keeps the tables of its last job, as the next is usually the same.
class ErasureCoder {
 public:
  ErasureCoder(uint32_t data, uint32_t parity);

  // `fragments` is indexed by shard, and those in use have one size.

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
