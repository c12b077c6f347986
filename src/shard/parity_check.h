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
    std::vector<uint32_t> sound;                     // In order; at least `data` of them.
    std::vector<std::optional<uint32_t>> checksums;  // By shard, where its header is sound.
  };

  struct Verdict {
    std::vector<uint32_t> wrong;  // Among the sound.
    bool decodable = true;
  };

  explicit ParityCheck(const ShardSet& set);

  // Names a single wrong fragment exactly if the stripe has two witnesses to spare. Where it cannot
  // tell, it believes the data and blames the parity.
  Verdict Judge(const Stripe& stripe);

 private:
  struct Votes {
    size_t agreeing = 0;
    std::vector<uint32_t> disagreeing;
  };

  // Computes the other fragments from `sources`, and compares each with what is known of it.
  Votes Poll(const Stripe& stripe, const std::vector<uint32_t>& sources);

  const uint32_t data_;
  ErasureCoder coder_;
  Buffer derived_;
};

}  // namespace archivefs
