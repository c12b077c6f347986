// A mutex and a lock that Clang's thread-safety analysis understands. tools/lint runs the analysis;
// other compilers ignore the annotations. docs/internals/locking.md has the order of the locks.
#pragma once

#include <mutex>
#include <shared_mutex>

#if defined(__clang__)
#define ARCHIVEFS_ANNOTATE(annotation) __attribute__((annotation))
#else
#define ARCHIVEFS_ANNOTATE(annotation)
#endif

// The member may be read or written only while `mutex` is held.
#define GUARDED_BY(mutex) ARCHIVEFS_ANNOTATE(guarded_by(mutex))
// The caller holds these mutexes, and holds them again on return.
#define REQUIRES(...) ARCHIVEFS_ANNOTATE(requires_capability(__VA_ARGS__))
// The function takes these mutexes itself, so the caller must not hold them.
#define EXCLUDES(...) ARCHIVEFS_ANNOTATE(locks_excluded(__VA_ARGS__))

namespace archivefs {

class ARCHIVEFS_ANNOTATE(capability("mutex")) Mutex : public std::mutex {
 public:
  void lock() ARCHIVEFS_ANNOTATE(acquire_capability())
      ARCHIVEFS_ANNOTATE(no_thread_safety_analysis) {
    std::mutex::lock();
  }
  void unlock() ARCHIVEFS_ANNOTATE(release_capability())
      ARCHIVEFS_ANNOTATE(no_thread_safety_analysis) {
    std::mutex::unlock();
  }

  // Tells the analysis that the mutex is held. A lambda that runs under a lock starts with this,
  // because the analysis looks at each lambda apart from the function around it.
  void AssertHeld() const ARCHIVEFS_ANNOTATE(assert_capability(this)) {}
};

// Holds a Mutex for a scope. It is a std::unique_lock, so condition variables accept it.
class ARCHIVEFS_ANNOTATE(scoped_lockable) MutexLock : public std::unique_lock<std::mutex> {
 public:
  explicit MutexLock(Mutex& mutex) ARCHIVEFS_ANNOTATE(acquire_capability(mutex))
      : std::unique_lock<std::mutex>(mutex) {}
  MutexLock(const MutexLock&) = delete;
  ~MutexLock() ARCHIVEFS_ANNOTATE(release_capability()) = default;

  void lock() ARCHIVEFS_ANNOTATE(acquire_capability()) { std::unique_lock<std::mutex>::lock(); }
  void unlock() ARCHIVEFS_ANNOTATE(release_capability()) { std::unique_lock<std::mutex>::unlock(); }
};

// Holds a Mutex for an object that can be moved, such as a transaction. The analysis cannot follow
// it, so such an object must be the only way to the data that the mutex guards.
using MovableLock = std::unique_lock<std::mutex>;

// A mutex that any number of ReaderLocks, or one WriterLock, can hold.
class ARCHIVEFS_ANNOTATE(capability("mutex")) SharedMutex {
 private:
  friend class ReaderLock;
  friend class WriterLock;

  std::shared_mutex mutex_;
};

// Holds a SharedMutex for a scope, and allows reading what it guards.
class ARCHIVEFS_ANNOTATE(scoped_lockable) ReaderLock {
 public:
  explicit ReaderLock(SharedMutex& mutex) ARCHIVEFS_ANNOTATE(acquire_shared_capability(mutex))
      : lock_(mutex.mutex_) {}
  ~ReaderLock() ARCHIVEFS_ANNOTATE(release_capability()) = default;

 private:
  const std::shared_lock<std::shared_mutex> lock_;
};

// Holds a SharedMutex for a scope, and allows changing what it guards.
class ARCHIVEFS_ANNOTATE(scoped_lockable) WriterLock {
 public:
  explicit WriterLock(SharedMutex& mutex) ARCHIVEFS_ANNOTATE(acquire_capability(mutex))
      : lock_(mutex.mutex_) {}
  ~WriterLock() ARCHIVEFS_ANNOTATE(release_capability()) = default;

 private:
  const std::unique_lock<std::shared_mutex> lock_;
};

}  // namespace archivefs
