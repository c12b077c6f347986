// Where concurrent work runs. With an InlineExecutor the whole pool runs on one thread, repeatably.
#pragma once

#include <condition_variable>
#include <cstddef>
#include <deque>
#include <functional>
#include <list>
#include <thread>

#include "base/mutex.h"

namespace archivefs {

class Executor {
 public:
  virtual ~Executor() = default;

  // May run the task before it returns, so hold no lock that the task takes.
  virtual void Post(std::function<void()> task) = 0;

  // Runs body(0) to body(count - 1) at once, and returns when all have. The calling thread takes
  // part, so this makes progress even when every other thread is busy.
  void ParallelFor(size_t count, const std::function<void(size_t)>& body);
};

class InlineExecutor final : public Executor {
 public:
  void Post(std::function<void()> task) override { task(); }
};

// Starts a thread whenever a task finds none idle, up to a limit, and ends threads that stay idle.
// Tasks may block. The destructor runs those still queued.
class ThreadPool final : public Executor {
 public:
  explicit ThreadPool(size_t max_threads) : max_threads_(max_threads) {}
  ~ThreadPool() override;

  void Post(std::function<void()> task) override;

 private:
  void Work(std::list<std::thread>::iterator self);

  const size_t max_threads_;
  Mutex mutex_;
  std::condition_variable work_arrived_;
  std::condition_variable thread_ended_;
  std::deque<std::function<void()>> tasks_ GUARDED_BY(mutex_);
  std::list<std::thread> threads_ GUARDED_BY(mutex_);
  std::thread ended_
      GUARDED_BY(mutex_);  // Each thread that ends joins the one that ended before it.
  size_t idle_ GUARDED_BY(mutex_) = 0;
  bool stopping_ GUARDED_BY(mutex_) = false;
};

}  // namespace archivefs
