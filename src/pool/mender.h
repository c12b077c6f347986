// Decides when blobs are repaired, and when the catalog gets a second home.
#pragma once

#include <atomic>
#include <map>
#include <optional>

#include "base/ids.h"
#include "base/result.h"
#include "pool/worker.h"

namespace archivefs {

class Pool;

// It has a worker of its own, because a rebuild takes hours and the log must drain meanwhile.
class Mender {
 public:
  Mender(Pool& pool, Clock& clock);

  Worker& worker() { return worker_; }

  // These two may be called under any lock.
  void Poke();
  void NoteTrouble();  // Damage was found, or a disk's condition may have changed.

 private:
  struct Need;
  struct Attempts {
    Instant last;
    Duration gap{};        // Grows while tries fail, as a failing disk makes news of its own.
    Instant next_wake;     // Until then, only an awake group is tried again.
    bool has_news = true;  // Since the last.
  };

  Instant Step(const std::stop_token& stop);
  Result<std::map<GroupId, Need>> FindNeeds();
  Instant Repair(GroupId group, const Need& need, const std::stop_token& stop);
  Instant KeepSecondBackup(const std::stop_token& stop);
  Instant InstantOf(int64_t wall_seconds) const;

  Pool& pool_;
  Clock& clock_;
  std::atomic<bool> has_news_ = false;
  // The rest belongs to Step.
  std::map<GroupId, Attempts> attempts_;
  std::optional<Instant> second_backup_due_;
  Worker worker_;
};

}  // namespace archivefs
