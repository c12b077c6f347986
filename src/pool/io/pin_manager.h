#pragma once

#include <optional>
#include <set>
#include <span>

#include "base/background_task.h"
#include "base/fair_mutex.h"
#include "pool/io/blob_fetcher.h"
#include "pool/io/pin_set.h"
#include "pool/txn/blob_ranges.h"

namespace archivefs {

// Keeps the data of pinned files and trees in the cache. Thread-safe, and never wakes a disk.
//
// Users pin inodes, but the cache pins blobs. After the catalog has changed, this walks the pinned
// trees to update the PinSet, and fetches what the cache lacks from groups that are awake.
class PinManager {
 public:
  PinManager(FetchContext& fetch, PinSet& pins);

  BackgroundTask& task() { return task_; }

  // Pins or unpins inodes, durably. Recalls nothing. Add fails with kNoSpace, and changes nothing,
  // if the pins would pass PinSet::Limit. It refuses the files of snapshots.
  Status Add(std::span<const InodeId> inodes, const OpContext& op);
  Status Remove(std::span<const InodeId> inodes, const OpContext& op);

  // Updates the PinSet now, if the catalog has changed.
  Status Refresh(const OpContext& op);

 private:
  void ScheduleSoon();
  Instant Step(const std::stop_token& stop);

  // The caller of these three holds walk_mutex_.
  Status CommitAndRefresh(const OpContext& op);
  Status RefreshLocked(const OpContext& op);
  std::set<BlobId> ChooseWithinLimit();

  FetchContext& fetch_;
  MetaStore& meta_;
  BlobStore& store_;
  Clock& clock_;
  PinSet& pins_;

  FairMutex walk_mutex_;  // Guards the next four members.
  std::optional<uint64_t> seen_sequence_;
  BlobRanges wanted_;
  Instant next_walk_;
  bool over_limit_ = false;

  BackgroundTask task_;
  const Connection on_commit_;
  const Connection on_disk_change_;
};

}  // namespace archivefs
