#pragma once

#include <memory>

#include "base/clock.h"
#include "base/env.h"
#include "base/executor.h"
#include "pool/runtime/process.h"
#include "spinmgr/spin_manager.h"

namespace archivefs {

// Everything outside the pool that the pool uses. The defaults are the real system.
struct Platform {
  Env* env = &Env::Posix();
  Clock* clock = &Clock::System();
  Executor* executor = nullptr;  // If null, threads are made as needed.
  // Runs the calls that have a deadline. If null, that is `executor`, or else threads that nothing
  // waits for.
  Executor* device_executor = nullptr;
  SpinManager::PowerFactory make_power;  // If empty, MakeDiskPower.
  EnclosureSwitch switch_enclosure;      // If empty, RunEnclosureHook.
  // Whether a thread waits on `clock` to stop idle disks. If not, Pool::Tick fires those timers.
  bool power_timer_thread = true;
  ProcessTable* processes = &ProcessTable::System();
  Path proc = "/proc";  // The mount table is read from here.
};

// The size limit of the thread pool. It lets every disk that can spin have I/O in progress.
inline constexpr size_t kMaxThreads = 512;

// Gives `platform` the executors that it lacks. Returns the one that the caller must keep, if any.
std::unique_ptr<ThreadPool> AddExecutors(Platform& platform);

// `platform` must have an executor.
Result<std::unique_ptr<SpinManager>> MakeSpinManager(const Config& config, const Platform& platform,
                                                     SpinManager::Options options = {});

}  // namespace archivefs
