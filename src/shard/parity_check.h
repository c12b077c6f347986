// Finds fragments that have a right checksum and wrong bytes, as a fault in memory can leave them.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "shard/erasure_coder.h"
#include "shard/format.h"

namespace archivefs {

class ParityCheck {
 public:
  struct Stripe {
    std::span<const MutableBytes> fragments;         // By shard. Left unchanged.
    std::vector<uint32_t> sound;                     // Shard indexes, in order; at least `data`.
    std::vector<std::optional<uint32_t>> checksums;  // By shard, where its header is sound.
  };

  struct Findings {
    std::vector<uint32_t> wrong;  // A subset of Stripe::sound.
    bool decodable = true;
  };

  explicit ParityCheck(const ShardSet& set);

  // Identifies a single wrong fragment if two fragments or checksums are known beyond the `data`
  // that decoding needs. If the wrong one cannot be identified, it trusts the data and reports the
  // parity.
  Findings Check(const Stripe& stripe);

 private:
  struct Comparison {
    size_t agreeing = 0;
    std::vector<uint32_t> disagreeing;
  };

  // Computes the other fragments from `sources`, and compares each with the fragment that was read
  // or, failing that, with its checksum.
  Comparison Compare(const Stripe& stripe, const std::vector<uint32_t>& sources);

  const uint32_t data_;
  ErasureCoder coder_;
  Buffer derived_;
};

}  // namespace archivefs
