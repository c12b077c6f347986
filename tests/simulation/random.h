#pragma once

#include <cstdint>
#include <iterator>
#include <random>

namespace archivefs {

// The same choices for the same seed with any compiler, provided that no expression makes two.
class Random {
 public:
  explicit Random(uint64_t seed) : engine_(seed) {}

  uint64_t Next() { return engine_(); }
  uint64_t Below(uint64_t limit) { return engine_() % limit; }
  bool Percent(uint64_t chance) { return Below(100) < chance; }

  // From 1 to 2^bits, with each order of magnitude as likely as any other.
  uint64_t Scale(uint64_t bits) { return 1 + Below(uint64_t{2} << Below(bits)); }

  template <typename Container>
  auto Pick(const Container& items) {
    return *std::next(std::begin(items), static_cast<int64_t>(Below(std::size(items))));
  }

  // One of `items`, going by their `weight` members.
  template <typename Container>
  auto Weighted(const Container& items) {
    uint64_t total = 0;
    for (const auto& item : items) total += item.weight;
    auto item = std::begin(items);
    for (uint64_t rest = Below(total); rest >= item->weight; ++item) rest -= item->weight;
    return *item;
  }

 private:
  std::mt19937_64 engine_;
};

// Makes the pool's own random numbers, which name its shards, follow from a seed too.
void SeedEntropy(uint64_t seed);

}  // namespace archivefs
