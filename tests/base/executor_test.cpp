#include "base/executor.h"

#include <pthread.h>

#include <atomic>
#include <latch>
#include <memory>
#include <set>
#include <vector>

#include "base/background_task.h"
#include "base/device_watch.h"
#include "support/result_matchers.h"

namespace archivefs {
namespace {

// While this exists, a new thread needs a larger stack than there is address space.
class NoNewThreads {
 public:
  NoNewThreads() {
    pthread_getattr_default_np(&usual_);
    pthread_attr_t impossible;
    pthread_attr_init(&impossible);
    pthread_attr_setstacksize(&impossible, size_t{1} << 60);
    pthread_setattr_default_np(&impossible);
  }
  ~NoNewThreads() { pthread_setattr_default_np(&usual_); }

 private:
  pthread_attr_t usual_{};
};

TEST(WithoutNewThreads, PostedTasksWaitForTheThreadThatIsKept) {
  std::latch release(1);
  std::vector<std::thread::id> runners;
  {
    ThreadPool pool(8);
    const NoNewThreads limit;
    pool.Post([&] { release.wait(); });
    for (int i = 0; i < 5; ++i) pool.Post([&] { runners.push_back(std::this_thread::get_id()); });
    EXPECT_FALSE(pool.TryPost([] { ADD_FAILURE() << "a refused task has run"; }));
    int runs = 0;
    pool.ParallelFor(4, [&](size_t) { ++runs; });
    EXPECT_EQ(runs, 4);
    release.count_down();
  }
  EXPECT_EQ(runners.size(), 5);
  EXPECT_THAT(runners, testing::Each(testing::Ne(std::this_thread::get_id())));
}

TEST(WithoutNewThreads, StartingIsAnErrorAndNoTaskIsLost) {
  const NoNewThreads limit;
  BackgroundTask task(Clock::System(), [](const std::stop_token&) { return kNever; });
  EXPECT_TRUE(FailsWith(task.StartThread(), Code::kIo, "cannot start a thread"));
  bool has_run = false;
  {
    ThreadPool pool(8);
    EXPECT_TRUE(FailsWith(pool.EnsureThread(), Code::kIo, "cannot start a thread"));
    pool.Post([&] { has_run = true; });
    EXPECT_FALSE(has_run);
  }
  EXPECT_TRUE(has_run);
}

TEST(WithoutNewThreads, ADeviceIsServedWhileCallsToAnotherHang) {
  Executor& executor = DeviceWatch::SharedExecutor();
  const NoNewThreads limit;
  const auto release = std::make_shared<std::latch>(1);
  for (int i = 0; i < 4; ++i) executor.Post([release] { release->wait(); });
  const auto watch = std::make_shared<DeviceWatch>(Clock::System(), executor,
                                                   DeviceWatch::Options{"healthy", 1min});
  EXPECT_TRUE(watch->Run([] {}));
  release->count_down();
}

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
