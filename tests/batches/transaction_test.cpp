// The size of a transaction, and the order in which threads get the catalog's lock.
#include <gtest/gtest.h>
#include <unistd.h>

#include <atomic>
#include <fstream>
#include <thread>

#include "../pool/test_pool.h"
#include "pool/posix/xattrs.h"

namespace archivefs {
namespace {

TEST(Transactions, AreBoundedInBytesWhileLargeAttributesAreSetRemovedAndPurged) {
  constexpr uint64_t kCount = 60;
  TestPool pool;
  const InodeId file = pool.Create("file");
  const auto expect_small_commits = [&](const std::function<void()>& calls) {
    const uint64_t before = pool.meta().Lock()->state().sequence;
    calls();
    EXPECT_GT(pool.meta().Lock()->state().sequence, before + kCount / 4);
  };
  const std::string value = RandomBytes(60'000, 1);
  const auto set_all = [&] {
    for (uint64_t i = 0; i < kCount; ++i) {
      Must(SetXattr(pool.meta(), {}, file, fmt::format("user.{}", i), value, XattrMode::kAny));
    }
  };
  expect_small_commits(set_all);
  expect_small_commits(set_all);  // The changeset is empty, but the session keeps the old values.
  pool.Flush();
  expect_small_commits([&] { pool.Delete("file"); });
  expect_small_commits([&] { pool.Flush(); });
  pool.ExpectSoundCatalog();
}

bool IsAsleep(pid_t thread) {
  std::string stat;
  std::getline(std::ifstream(fmt::format("/proc/self/task/{}/stat", thread)), stat);
  return stat.find(") S ") != std::string::npos;
}

TEST(Transactions, AWaitingThreadGetsTheLockBeforeTheNextBatch) {
  TestPool pool;
  for (int round = 0; round < 50 && !HasFailure(); ++round) {
    std::atomic<pid_t> waiter_id = 0;
    std::atomic<bool> served = false;
    std::jthread waiter;
    {
      const MetaStore::ReadTxn batch = pool.meta().Lock();
      waiter = std::jthread([&] {
        waiter_id = gettid();
        const MetaStore::ReadTxn lookup = pool.meta().Lock();
        served = true;
      });
      while (waiter_id == 0 || !IsAsleep(waiter_id)) std::this_thread::yield();
    }
    const MetaStore::ReadTxn next_batch = pool.meta().Lock();
    EXPECT_TRUE(served);
  }
}

}  // namespace
}  // namespace archivefs
