#pragma once

#include <functional>
#include <map>
#include <stop_token>
#include <string>
#include <vector>

#include "pool/status.h"

namespace archivefs {

// A message for the administrator. Each field is one line of printable text, and names no file of
// the pool.
struct Notice {
  std::string event;  // "disk_failed", "damage", ...
  std::string message;
  std::string cure;
};

// Runs `command` with {event}, {message} and {cure} filled in, or with those three added if it has
// none of them.
Status RunNotifyCommand(CommandLine command, const Notice& notice, Duration limit,
                        const std::stop_token& stop);

// Notifies the administrator of each new problem, once. It records in the catalog what it has sent,
// so a new mount repeats nothing. Not thread-safe.
class Notifier {
 public:
  using Send = std::function<Status(const Notice&, const std::stop_token&)>;

  // The least time between two notices of one event. Problems that arise meanwhile are combined in
  // the next notice.
  static constexpr Duration kMinNoticeInterval = 10min;
  // A problem that comes back sooner than this after it was last seen is not reported again.
  static constexpr Duration kMemory = 1h;
  static constexpr int kMaxTries = 3;

  Notifier(Pool& pool, Send send);

  // Sends notices of what is new in `status`. Returns the time at which it should be called again
  // even if nothing changes.
  Instant Notify(const PoolStatus& status, const std::stop_token& stop);

 private:
  struct Alert {
    Notice notice;
    std::string key;  // Stays the same for as long as the problem lasts.
  };
  struct RateLimit {
    Instant next;
    int failures = 0;
  };

  std::vector<Alert> AlertsIn(const PoolStatus& status) const;
  Instant ExpireNotified(const std::vector<Alert>& present);
  bool Deliver(const std::vector<const Alert*>& unsent, const std::stop_token& stop);
  void Load();
  void Save();

  Pool& pool_;
  const Send send_;
  // For each alert that was sent, by key, when to forget it. That is kNever while the problem
  // lasts.
  std::map<std::string, Instant> notified_;
  // For each disk, how many of its errors have been dealt with.
  std::map<std::string, uint64_t> errors_;
  std::map<std::string, RateLimit> rate_limits_;  // By event.
};

}  // namespace archivefs
