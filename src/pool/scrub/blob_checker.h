#pragma once

#include <functional>
#include <optional>
#include <string>

#include "pool/maintenance/group_work.h"
#include "pool/maintenance/repair.h"
#include "pool/scrub/scrub_report.h"

namespace archivefs {

// What a check has shown about some data, from the best to the worst.
enum class Verdict {
  kOk,
  kRepaired,
  kDegraded,    // It is readable, but a shard could not be read or could not be repaired.
  kUnverified,  // It could not be checked.
  kLost,
};

// Verifies and repairs one blob at a time, and gathers the findings in a ScrubReport. Scrub, Check
// and VerifyFiles are built on it. Its calls go on past errors, and fail only if `op` is cancelled
// or the pool has become read-only. Not thread-safe.
class BlobChecker {
 public:
  BlobChecker(DiskArray& array, BlobStore& store, BlobRepairer& repairer, const OpContext& op)
      : array_(array), store_(store), repairer_(repairer), op_(op) {}

  // Each is empty if the blob has been freed or moved since the caller looked it up. CheckCold
  // records the check in the blob's row, unless too few disks were there to decode it.
  Result<std::optional<Verdict>> CheckLogged(const Blob& blob);
  Result<std::optional<Verdict>> CheckCold(const LockedGroup& group, BlobId id, uint64_t length,
                                           GroupWork& work);

  // Verifies and repairs the labels of the leased disks, and notes the group's other disks.
  void CheckLabels(const GroupLease& lease);

  // Notes each disk of the group, or of the pool, that the catalog has as missing or failed.
  void NoteTroubledDisks(std::optional<GroupId> group);
  void NoteUnreadDisk(DiskId disk, std::string_view reason);
  Status NoteErrorAndContinue(const Status& status);
  void Note(const std::string& problem);
  void CountDamage(DiskId disk, uint64_t count);

  // Commits, and lists the lost files.
  Status Finish();

  // Runs `work` and then Finish, and keeps a record of the run in the history of scrubs. The record
  // is committed before the work begins, so that a run which is cut short leaves one too.
  Status RunAndRecord(ScrubKind kind, const std::function<Status()>& work);

  ScrubReport& report() { return report_; }

 private:
  Result<Verdict> VerifyAndRepair(const LockedGroup& group, BlobId id, GroupWork& work);

  DiskArray& array_;
  BlobStore& store_;
  BlobRepairer& repairer_;
  const OpContext& op_;
  ScrubReport report_;
  DiskSet seen_;
};

}  // namespace archivefs
