// A pool with data in every state, and an empty disk for its cache to move to.
#pragma once

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <map>
#include <string>

#include "../pool/test_pool.h"
#include "pool/reshape/cache_changes.h"
#include "support/result_matchers.h"
#include "support/scratch.h"

namespace archivefs {

class CacheRig : public TestPool {
 public:
  explicit CacheRig(size_t caches = 1, uint64_t seed = 0)
      : TestPool(
            {.disks = 2, .data = 1, .parity = 1, .group_size = 2, .caches = caches, .seed = seed}) {
    env.AddDevice("/ssd", kGiB);
    Store("pinned", 100'000);
    Flush();
    Must((*this)->pins().Add(std::vector{Find("pinned")}, {}));
    MakeCold();
    Store("logged", 300'000);
    starts_before_ = starts();
  }

  // Writes a file, and commits it.
  void Store(const std::string& name, size_t size) {
    const std::string contents = RandomBytes(size, ++stores_);
    Put(name, contents);
    Must(meta().Commit());
    files[name] = contents;
  }

  Result<CacheReport> Add(const Path& path, const OpContext& op = {}) const {
    return (*this)->cache_changer().Add(path, op);
  }
  Result<CacheReport> Remove(const Path& path) const {
    return (*this)->cache_changer().Remove(path, {});
  }

  // No disk may have been woken, even to read the files.
  void ExpectIntact() {
    for (const auto& [name, contents] : files) EXPECT_TRUE(Must(Get(name)) == contents) << name;
    ExpectSoundCatalog();
    EXPECT_EQ(starts(), starts_before_);
  }

  // The file, the running pool and the catalog's copy of the file all have just these directories.
  void ExpectCache(const std::vector<Path>& expected) {
    EXPECT_EQ(config().pool.cache, expected);
    EXPECT_EQ((*this)->config()->pool.cache, expected);
    EXPECT_EQ(Must(meta().Lock()->Setting("config")), config().text);
    const PoolStatus status = Report();
    EXPECT_EQ(status.cache_directories.size(), expected.size());
    for (const Problem& problem : status.problems) ADD_FAILURE() << problem.what;
  }

  std::map<std::string, std::string> files;

 private:
  uint64_t stores_ = 0;
  uint64_t starts_before_ = 0;
};

}  // namespace archivefs
