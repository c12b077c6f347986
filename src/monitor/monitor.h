#pragma once

#include <optional>
#include <stop_token>
#include <tuple>

#include "base/background_task.h"
#include "monitor/notifier.h"
#include "monitor/smart_reader.h"

namespace archivefs {

// Checks the daemon's pool for problems and sends notices of them, and takes SMART readings. With
// no notify command and no smartctl it never runs. Thread-safe, and wakes no disk.
class Monitor {
 public:
  // How often it compares a few counters in memory, and the mount table, with their last values. A
  // change starts a full check of the pool's status.
  static constexpr Duration kPollInterval = 15s;
  // How often it makes a full check if none of the counters has changed.
  static constexpr Duration kFullCheckInterval = 10min;
  static constexpr Duration kNotifyLimit = 30s;  // For one run of the command.

  // Without `send`, notices go to the configuration's command. The pool must outlive this.
  explicit Monitor(Pool& pool, Notifier::Send send = {});

  Status StartThreads();

  // Without threads: runs what is due.
  void Tick();

  // Asks for a poll soon. May be called under any lock.
  void ScheduleSoon();

  // Kills any command that is running, and waits for the threads. Call it before Pool::Close.
  void Stop();

 private:
  using Counters = std::tuple<uint64_t, uint64_t, uint64_t, size_t, bool, bool, DiskSet,
                              std::shared_ptr<const Config>>;

  bool SendsNotices() const;
  void StartNotifier();
  Counters ReadCounters() const;
  Instant CheckPool(const std::stop_token& stop);
  Instant ReadSmart(const std::stop_token& stop);

  Pool& pool_;
  const Notifier::Send send_;  // Empty if notices go to the configuration's command.
  SmartReader smart_reader_;
  // Only CheckPool uses these.
  std::optional<Notifier> notifier_;
  Counters seen_;
  Instant full_check_due_;
  Instant paused_until_;
  // These are separate tasks, so that a disk on which smartctl hangs delays no notice.
  BackgroundTask check_task_;
  BackgroundTask smart_task_;
  const Connection on_config_change_;
};

}  // namespace archivefs
