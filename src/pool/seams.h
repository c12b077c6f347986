#pragma once

#include "base/clock.h"
#include "base/env.h"
#include "base/executor.h"
#include "spinmgr/spin_manager.h"

namespace archivefs {

// The world that a pool runs in. The defaults are the real one.
struct Seams {
  Env* env = &Env::Posix();
  Clock* clock = &Clock::System();
  Executor* executor = nullptr;          // If null, threads are made as needed.
  SpinManager::PowerFactory make_power;  // If empty, MakeDiskPower.
  EnclosureSwitch switch_enclosure;      // If empty, RunEnclosureHook.
};

// Enough for every disk that can spin to have I/O in progress.
inline constexpr size_t kMaxThreads = 512;

// A spin manager for `seams`, which must have an executor. It gets a timer thread if the clock is
// the real one.
std::unique_ptr<SpinManager> MakeSpinManager(const Config& config, const Seams& seams,
                                             SpinManager::Options options = {});

}  // namespace archivefs
