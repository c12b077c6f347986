#pragma once

#include <condition_variable>
#include <cstddef>

#include "base/mutex.h"

namespace archivefs {

// Lets one thread hold back all calls on the cache directories while it changes which ones are in
// use. Unlike a SharedMutex, it admits no new call while that thread waits, so a stream of calls
// cannot starve it. Thread-safe. A thread must not enter twice, or while it has the gate closed.
class CallGate {
 public:
  // Waits while the gate is closed, and then counts as a call in progress.
  class Entry {
   public:
    explicit Entry(CallGate& gate);
    Entry(const Entry&) = delete;
    ~Entry();

   private:
    CallGate& gate_;
  };

  // Waits for the calls in progress, and holds back new ones. Only one may exist at a time.
  class Closure {
   public:
    explicit Closure(CallGate& gate);
    Closure(const Closure&) = delete;
    ~Closure();

   private:
    CallGate& gate_;
  };

 private:
  Mutex mutex_;
  std::condition_variable changed_;
  size_t calls_ GUARDED_BY(mutex_) = 0;
  bool is_closed_ GUARDED_BY(mutex_) = false;
};

}  // namespace archivefs
