#include "base/executor.h"

#include <atomic>
#include <latch>
#include <memory>
#include <set>
#include <vector>

#include "support/result_matchers.h"

namespace archivefs {
namespace {

TEST(InlineExecutor, RunsInOrder) {
  InlineExecutor executor;
  std::vector<size_t> order;
  executor.Post([&] { order.push_back(9); });
  executor.ParallelFor(0, [&](size_t i) { order.push_back(i); });
  executor.ParallelFor(3, [&](size_t i) { order.push_back(i); });
  EXPECT_THAT(order, testing::ElementsAre(9, 0, 1, 2));
}

TEST(ThreadPool, ParallelForRunsAllAtOnce) {
  ThreadPool pool(7);
  for (int round = 0; round < 50; ++round) {
    std::latch everyone(8);
    std::vector<int> runs(8);
    pool.ParallelFor(8, [&](size_t i) {
      everyone.arrive_and_wait();
      ++runs[i];
    });
    ASSERT_THAT(runs, testing::Each(1));
  }
}

TEST(ThreadPool, NestedParallelForNeedsNoFreeThread) {
  std::latch release(1);
  ThreadPool pool(1);
  pool.Post([&] { release.wait(); });
  std::atomic<int> runs = 0;
  pool.ParallelFor(4, [&](size_t) { pool.ParallelFor(4, [&](size_t) { ++runs; }); });
  release.count_down();
  EXPECT_EQ(runs, 16);
}

TEST(ThreadPool, KeepsToItsLimitAndFinishesItsQueue) {
  std::latch release(1);
  std::mutex mutex;
  std::multiset<std::thread::id> runners;
  {
    ThreadPool pool(3);
    for (int i = 0; i < 100; ++i) {
      pool.Post([&] {
        release.wait();
        const std::lock_guard lock(mutex);
        runners.insert(std::this_thread::get_id());
      });
    }
    release.count_down();
  }
  EXPECT_EQ(runners.size(), 100);
  EXPECT_LE(std::set(runners.begin(), runners.end()).size(), 3);
}

TEST(ThreadPool, TaskMayPostAsItRunsAndAsItIsDestroyed) {
  std::atomic<int> runs = 0;
  {
    ThreadPool pool(1);
    const auto post = [&](void*) { pool.Post([&] { ++runs; }); };
    pool.Post([post, posts_at_end = std::shared_ptr<void>(nullptr, post)] { post(nullptr); });
  }
  EXPECT_EQ(runs, 2);
}

}  // namespace
}  // namespace archivefs
