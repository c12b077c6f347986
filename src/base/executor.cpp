#include "base/executor.h"

#include <atomic>
#include <chrono>
#include <memory>
#include <utility>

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
  for (size_t helper = 1; helper < count; ++helper) Post(work);
  work();
  MutexLock lock(loop->mutex);
  loop->finished.wait(lock, [&] {
    loop->mutex.AssertHeld();
    return loop->done == count;
  });
}

ThreadPool::~ThreadPool() {
  MutexLock lock(mutex_);
  stopping_ = true;
  work_arrived_.notify_all();
  thread_ended_.wait(lock, [&] {
    mutex_.AssertHeld();
    return threads_.empty();
  });
  lock.unlock();
  if (ended_.joinable()) ended_.join();
}

void ThreadPool::Post(std::function<void()> task) {
  const MutexLock lock(mutex_);
  tasks_.push_back(std::move(task));
  if (tasks_.size() > idle_ && threads_.size() < max_threads_) {
    const auto self = threads_.emplace(threads_.end());
    *self = std::thread([this, self] { Work(self); });
  } else {
    work_arrived_.notify_one();
  }
}

void ThreadPool::Work(std::list<std::thread>::iterator self) {
  constexpr std::chrono::seconds kIdleLife{10};
  MutexLock lock(mutex_);
  while (true) {
    ++idle_;
    work_arrived_.wait_for(lock, kIdleLife, [&] {
      mutex_.AssertHeld();
      return stopping_ || !tasks_.empty();
    });
    --idle_;
    if (tasks_.empty()) break;
    std::function<void()> task = std::move(tasks_.front());
    tasks_.pop_front();
    lock.unlock();
    task();
    task = nullptr;  // What it captured may post more work as it is destroyed.
    lock.lock();
  }
  std::thread previous = std::exchange(ended_, std::move(*self));
  threads_.erase(self);
  thread_ended_.notify_all();
  lock.unlock();
  if (previous.joinable()) previous.join();
}

}  // namespace archivefs
