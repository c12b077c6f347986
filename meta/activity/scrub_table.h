// The history of scrubs and of runs of `verify`.
#pragma once

#include <string>
#include <tuple>
#include <vector>

#include "base/result.h"

namespace archivefs {

class Database;

enum class ScrubKind { kScrub = 0, kVerify = 1 };

enum class ScrubOutcome {
  kUnfinished = 0,  // It is still running, or its process ended without warning.
  kClean = 1,
  kProblems = 2,
  kInterrupted = 3,
  kFailed = 4,
};

// The counts are those of ScrubReport.
struct ScrubRecord {
  uint64_t id = 0;
  ScrubKind kind = ScrubKind::kScrub;
  int64_t started = 0;
  int64_t ended = 0;
  ScrubOutcome outcome = ScrubOutcome::kUnfinished;
  uint32_t uid = 0;
  uint64_t verified_bytes = 0;
  uint64_t unread_bytes = 0;
  uint64_t remaining_bytes = 0;
  uint64_t damaged = 0;
  uint64_t repaired = 0;
  uint64_t lost_files = 0;
  uint64_t disks_seen = 0;
  std::string errors;  // The first few, each ended by a newline.

  static auto Columns(auto& r) {
    return std::tie(r.id, r.kind, r.started, r.ended, r.outcome, r.uid, r.verified_bytes,
                    r.unread_bytes, r.remaining_bytes, r.damaged, r.repaired, r.lost_files,
                    r.disks_seen, r.errors);
  }
};

// No change to this table makes a backup due.
class ScrubTable {
 public:
  static constexpr size_t kMaxOfEachKind = 1000;

  explicit ScrubTable(Database& db) : db_(db) {}

  // Gives `record` the next id and stores it. Deletes all but the latest kMaxOfEachKind of its
  // kind.
  Status Add(ScrubRecord& record);
  Status Update(const ScrubRecord& record);

  Result<std::vector<ScrubRecord>> All() const;  // Oldest first.

 private:
  Database& db_;
};

}  // namespace archivefs
