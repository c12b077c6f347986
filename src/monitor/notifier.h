// Tells the administrator of each new trouble, once.
#pragma once

#include <functional>
#include <map>
#include <stop_token>
#include <string>
#include <vector>

#include "pool/status.h"

namespace archivefs {

// All of it is one line of printable text, and names no file of the pool.
struct Notice {
  std::string event;  // "disk_failed", "damage", ...
  std::string message;
  std::string cure;
};

// Runs `command` with {event}, {message} and {cure} filled in, or with those three added if it has
// none of them.
Status RunNotifyCommand(CommandLine command, const Notice& notice, Duration limit,
                        const std::stop_token& stop);

// Not thread-safe. What it has told is kept in the catalog, so a new mount repeats nothing.
class Notifier {
 public:
  using Send = std::function<Status(const Notice&, const std::stop_token&)>;

  // The least time between two notices of one event. What comes up meanwhile shares the second.
  static constexpr Duration kGap = 10min;
  // A trouble that comes back sooner than this after it was last seen is the same trouble.
  static constexpr Duration kMemory = 1h;
  static constexpr int kMaxTries = 3;

  Notifier(Pool& pool, Send send);

  // Sends what is new in `status`. Returns when it has more to do even if nothing changes.
  Instant Tell(const PoolStatus& status, const std::stop_token& stop);

 private:
  struct Trouble {
    Notice notice;
    std::string key;  // The same for as long as it lasts.
  };
  struct Pace {
    Instant next;
    int failures = 0;
  };

  std::vector<Trouble> TroublesIn(const PoolStatus& status) const;
  Instant Forget(const std::vector<Trouble>& present);
  bool Deliver(const std::vector<const Trouble*>& news, const std::stop_token& stop);
  void Load();
  void Save();

  Pool& pool_;
  const Send send_;
  std::map<std::string, Instant> told_;     // By key: when to forget it; kNever while it lasts.
  std::map<std::string, uint64_t> errors_;  // By disk: how many of its errors are old news.
  std::map<std::string, Pace> paces_;       // By event.
};

}  // namespace archivefs
