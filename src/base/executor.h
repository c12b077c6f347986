// Where concurrent work runs. With an InlineExecutor the whole pool runs on one thread, repeatably.
#pragma once

#include <condition_variable>
#include <cstddef>
#include <deque>
#include <functional>
#include <list>
#include <thread>
#include <utility>

#include "base/mutex.h"
#include "base/result.h"

namespace archivefs {

class Executor {
 public:
  virtual ~Executor() = default;

  // May run the task before it returns, so hold no lock that the task takes.
  virtual void Post(std::function<void()> task) = 0;

  // Works like Post, but drops the task and returns false if it needs a new thread and the system
  // refuses one. Use it for a task that another task of this executor will wait for.
  virtual bool TryPost(std::function<void()> task) {
    Post(std::move(task));
    return true;
  }

  // Fails if there is no thread to run tasks, and none can be started. Once this has succeeded,
  // every posted task runs as soon as those before it allow.
  virtual Status EnsureThread() { return {}; }

  // Runs body(0) to body(count - 1) at once, and returns when all have. The calling thread takes
  // part, so this makes progress even when every other thread is busy.
  void ParallelFor(size_t count, const std::function<void(size_t)>& body);
};

class InlineExecutor final : public Executor {
 public:
  void Post(std::function<void()> task) override { task(); }
};

// Starts a thread whenever a task finds none idle, up to `max_threads`. If the system refuses, the
// task waits for a busy thread. `min_threads` are started at once and kept for that case, and the
// others end when they stay idle. Tasks may block. The destructor runs those still queued.
class ThreadPool final : public Executor {
 public:
  explicit ThreadPool(size_t max_threads, size_t min_threads = 1);
  ~ThreadPool() override;

  // These never run the task on the calling thread.
  void Post(std::function<void()> task) override;
  bool TryPost(std::function<void()> task) override;

  Status EnsureThread() override;

 private:
  Status AddThread() REQUIRES(mutex_);
  Status AddThreadsFor(size_t tasks) REQUIRES(mutex_);
  void Work(std::list<std::jthread>::iterator self);
  void RunFirstTask() REQUIRES(mutex_);  // Releases mutex_ meanwhile.

  const size_t max_threads_;
  const size_t min_threads_;
  Mutex mutex_;
  std::condition_variable work_arrived_;
  std::condition_variable thread_ended_;
  std::deque<std::function<void()>> tasks_ GUARDED_BY(mutex_);
  std::list<std::jthread> threads_ GUARDED_BY(mutex_);
  // Each thread that ends joins the one that ended before it.
  std::jthread ended_ GUARDED_BY(mutex_);
  size_t idle_ GUARDED_BY(mutex_) = 0;  // The threads that are not running a task.
  bool stopping_ GUARDED_BY(mutex_) = false;
  bool refusal_is_logged_ GUARDED_BY(mutex_) = false;
};

}  // namespace archivefs
