// Destages the log of a model pool by the rules in policy/destage.h, as the daemon's
// DestageScheduler and Destager do.
#pragma once

#include <deque>
#include <functional>
#include <optional>
#include <vector>

#include "policy/destage.h"
#include "simulator/model_pool.h"

namespace archivefs::sim {

class DestageDriver {
 public:
  // `on_room` is called whenever a blob has left the log.
  DestageDriver(ModelPool& pool, std::function<void()> on_room);

  // Call this after bytes have been appended to the log.
  void NoteWrite();

  void SetWritersWaiting(bool waiting) { writers_waiting_ = waiting; }

  // Returns true if the last destage found no room on the disks.
  bool stalled() const { return failures_.has_value(); }

 private:
  enum class Mode {
    kMayWake,        // The destage goes from unit to unit until its queue is empty.
    kSealedIfAwake,  // These two use one unit that is awake anyway, and end when they must yield.
    kTidyIfAwake,
  };

  void Schedule(Instant time);
  DestageBacklog MeasureBacklog() const;
  void Step();
  void UseAwakeUnits(const DestageBacklog& backlog);
  void Begin(Mode mode, bool sealed_only);
  uint64_t NextBlobLength();
  void WakeForNextBlob();
  void DestageNextBlob(size_t unit, JobId lease);
  void EndLease(JobId lease);

  ModelPool& pool_;
  const std::function<void()> on_room_;
  Instant scheduled_ = kNever;
  Instant last_change_{};
  std::optional<Instant> unsaved_since_;  // The first write since the catalog's last backup.
  bool writers_waiting_ = false;
  std::optional<DestageFailures> failures_;
  std::optional<size_t> current_unit_;  // See DestageBacklog::current_group.
  std::vector<Instant> retry_at_;       // By wake unit. See AwakeGroup::retry_at.

  std::optional<Mode> running_;  // Set while a destage is under way.
  std::deque<BlobId> queue_;     // The blobs that the running destage has yet to write.
};

}  // namespace archivefs::sim
