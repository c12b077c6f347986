// What the tests of read-ahead, recall and pins share.
#pragma once

#include <string>
#include <vector>

#include "pool/io/where.h"
#include "test_pool.h"

namespace archivefs {

// Three groups of 2+1, of which one may spin.
inline TestShape ThreeGroupsInTurn(uint64_t cache_size) {
  return {.disks = 9,
          .data = 2,
          .parity = 1,
          .group_size = 3,
          .cache_size = cache_size,
          .power_keys = "max_spinning = 3"};
}

// Makes all cold, and ends the tree being written, so that the next goes to the emptiest group.
inline void MakeColdAndMoveOn(TestPool& pool) {
  pool.MakeCold();
  pool.Reopen();
}

inline DataLocation WhereIs(TestPool& pool, const std::string& path) {
  return Must(pool->Where(pool.Find(path), {}));
}

// Counts each group's wakes from its own making on.
class GroupWakeCounter {
 public:
  explicit GroupWakeCounter(TestPool& pool) : pool_(pool), before_(Totals()) {}

  std::vector<uint64_t> Wakes() const {
    std::vector<uint64_t> wakes = Totals();
    for (size_t group = 0; group < wakes.size(); ++group) wakes[group] -= before_[group];
    return wakes;
  }

 private:
  std::vector<uint64_t> Totals() const {
    const MetaStore::ReadTxn catalog = pool_.meta().Lock();
    std::vector<uint64_t> totals(catalog->disks.groups().size());
    for (const Disk& disk : catalog->disks.all()) totals[Raw(disk.group)] = disk.spin_ups;
    return totals;
  }

  TestPool& pool_;
  const std::vector<uint64_t> before_;
};

}  // namespace archivefs
