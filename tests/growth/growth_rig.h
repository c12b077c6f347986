// What the tests of adding and replacing disks share.
#pragma once

#include <gtest/gtest.h>

#include "../pool/test_pool.h"
#include "pool/recovery/recover.h"
#include "pool/reshape/disk_changes.h"
#include "support/faults.h"

namespace archivefs {

inline std::vector<Path> NewDisks(TestPool& pool, size_t first, size_t count) {
  std::vector<Path> paths;
  for (size_t disk = first; disk < first + count; ++disk) {
    paths.push_back(TestPool::DiskPath(disk));
    pool.env.AddDevice(paths.back(), 64 * kMiB);
  }
  return paths;
}

// One group of 2+1, and room for one group to spin.
inline TestShape OneShelf() {
  return {.disks = 3, .data = 2, .parity = 1, .group_size = 3, .power_keys = "max_spinning = 3"};
}

inline void LoseCache(TestPool& pool) {
  pool.env.RemoveTree("/cache1");
  pool.env.AddDevice("/cache1", kGiB);
}

inline void ExpectWhole(TestPool& pool) {
  EXPECT_TRUE(Must(pool->Scrub({100}, {})).all_well());
  for (const Problem& problem : pool.Report().problems) ADD_FAILURE() << problem.what;
  pool.ExpectSoundCatalog();
}

// All that a refused or failed change must leave as it was.
inline std::string StateOf(TestPool& pool) {
  std::string state = pool.config().text;
  for (const DiskConfig& disk : pool->config()->disks) state += disk.path.string() + '\n';
  for (const Path& file : pool.env.Files("/disks")) state += file.string() + '\n';
  const PoolStatus status = pool.Report();
  return fmt::format("{}{} slots, {} domains, {} groups, {} problems, {} W", state,
                     pool->spin().Disks().size(), pool->config()->domains.size(),
                     status.groups.size(), status.problems.size(), status.energy.always_on_watts);
}

}  // namespace archivefs
