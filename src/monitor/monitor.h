// The daemon's watch over its pool: notices, and SMART readings.
#pragma once

#include <optional>
#include <stop_token>
#include <tuple>

#include "base/background_task.h"
#include "monitor/notifier.h"
#include "monitor/smart_reader.h"

namespace archivefs {

// Thread-safe. Wakes no disk. With no notify command and no smartctl it never runs.
class Monitor {
 public:
  // How often it compares a few counters in memory with what it last saw.
  static constexpr Duration kGlance = 15s;
  // How often it examines a pool in which none of them has moved.
  static constexpr Duration kPatrol = 10min;
  static constexpr Duration kNotifyLimit = 30s;  // For one run of the command.

  // Without `send`, notices go to the configuration's command. The pool must outlive this.
  explicit Monitor(Pool& pool, Notifier::Send send = {});

  void StartThreads();

  // Without threads: runs what is due.
  void Tick();

  // Asks for a glance soon. Callable under any lock.
  void ScheduleSoon();

  // Kills any command that is running, and waits for the threads. Call it before Pool::Close.
  void Stop();

 private:
  using Counters = std::tuple<uint64_t, uint64_t, uint64_t, size_t, bool, bool>;

  Counters ReadCounters() const;
  Instant Watch(const std::stop_token& stop);
  Instant ReadSmart(const std::stop_token& stop);

  Pool& pool_;
  SmartReader smart_reader_;
  // These belong to Watch.
  std::optional<Notifier> notifier_;
  Counters seen_;
  Instant look_due_;
  Instant rested_;
  // Two, so that a disk on which smartctl hangs delays no notice.
  BackgroundTask watcher_;
  BackgroundTask smart_worker_;
};

}  // namespace archivefs
