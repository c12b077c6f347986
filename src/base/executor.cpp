#include "base/executor.h"

#include <atomic>
#include <chrono>
#include <memory>
#include <utility>

#include "base/log.h"
#include "base/thread.h"

namespace archivefs {

void Executor::ParallelFor(size_t count, const std::function<void(size_t)>& body) {
  // The state is shared, because a posted task may start after ParallelFor has returned. Such a
  // task finds no index left, and does not touch `body`.
  struct Loop {
    std::atomic<size_t> next = 0;
    Mutex mutex;
    std::condition_variable finished;
    size_t done GUARDED_BY(mutex) = 0;
  };
  const auto loop = std::make_shared<Loop>();
  const auto work = [loop, count, &body] {
    for (size_t i = loop->next++; i < count; i = loop->next++) {
      body(i);
      const MutexLock lock(loop->mutex);
      if (++loop->done == count) loop->finished.notify_one();
    }
  };
  for (size_t helper = 1; helper < count; ++helper) {
    if (!TryPost(work)) break;
  }
  work();
  MutexLock lock(loop->mutex);
  loop->finished.wait(lock, [&] {
    loop->mutex.AssertHeld();
    return loop->done == count;
  });
}

ThreadPool::ThreadPool(size_t max_threads, size_t min_threads)
    : max_threads_(max_threads), min_threads_(min_threads) {
  const MutexLock lock(mutex_);
  // If no thread starts, EnsureThread tries again and reports the error.
  while (threads_.size() < min_threads_ && AddThread()) continue;
}

ThreadPool::~ThreadPool() {
  MutexLock lock(mutex_);
  stopping_ = true;
  work_arrived_.notify_all();
  // Tasks are left without a thread only if none could ever be started.
  while (threads_.empty() && !tasks_.empty()) RunFirstTask();
  thread_ended_.wait(lock, [&] {
    mutex_.AssertHeld();
    return threads_.empty();
  });
  const std::jthread last = std::move(ended_);
  lock.unlock();
}

void ThreadPool::Post(std::function<void()> task) {
  const MutexLock lock(mutex_);
  tasks_.push_back(std::move(task));
  static_cast<void>(AddThreadsFor(tasks_.size()));  // On failure the task stays in the queue.
  work_arrived_.notify_one();
}

bool ThreadPool::TryPost(std::function<void()> task) {
  const MutexLock lock(mutex_);
  if (!AddThreadsFor(tasks_.size() + 1)) return false;
  tasks_.push_back(std::move(task));
  work_arrived_.notify_one();
  return true;
}

Status ThreadPool::EnsureThread() {
  const MutexLock lock(mutex_);
  return threads_.empty() ? AddThread() : Status();
}

Status ThreadPool::AddThreadsFor(size_t tasks) {
  Status added;
  while (added && idle_ < tasks && threads_.size() < max_threads_) added = AddThread();
  if (!added && !std::exchange(refusal_is_logged_, true)) LogWarning("{}", added.error().message);
  return added;
}

Status ThreadPool::AddThread() {
  const auto self = threads_.emplace(threads_.end());
  Result<std::jthread> thread = NewThread([this, self] { Work(self); });
  if (!thread) {
    threads_.erase(self);
    return Fail(thread.error());
  }
  *self = std::move(*thread);
  ++idle_;
  return {};
}

void ThreadPool::Work(std::list<std::jthread>::iterator self) {
  constexpr std::chrono::seconds kIdleLife{10};
  const auto is_needed = [&] {
    mutex_.AssertHeld();
    return stopping_ || !tasks_.empty();
  };
  MutexLock lock(mutex_);
  while (true) {
    if (threads_.size() > min_threads_) work_arrived_.wait_for(lock, kIdleLife, is_needed);
    if (threads_.size() <= min_threads_) work_arrived_.wait(lock, is_needed);
    --idle_;
    if (tasks_.empty()) break;
    RunFirstTask();
    ++idle_;
  }
  const std::jthread previous = std::exchange(ended_, std::move(*self));
  threads_.erase(self);
  thread_ended_.notify_all();
  lock.unlock();
}

void ThreadPool::RunFirstTask() {
  std::function<void()> task = std::move(tasks_.front());
  tasks_.pop_front();
  mutex_.unlock();
  task();
  task = nullptr;  // What it captured may post more work as it is destroyed.
  mutex_.lock();
}

}  // namespace archivefs
