// Fails a disk of a model pool and rebuilds it by the rules in policy/repair.h, as the daemon's
// RepairScheduler and Rebuild do.
#pragma once

#include <cstdint>
#include <deque>
#include <functional>
#include <optional>
#include <utility>
#include <vector>

#include "policy/repair.h"
#include "simulator/model_pool.h"

namespace archivefs::sim {

// Rebuilds one blob at a time, as background work. It reads the surviving shards while it writes
// the new one. With one failed disk all blobs are equally endangered, so the oldest goes first.
class RebuildDriver {
 public:
  // `on_end` is called when the last shard has been rebuilt.
  RebuildDriver(ModelPool& pool, std::function<void()> on_end)
      : pool_(pool), on_end_(std::move(on_end)) {}

  // May be called only once. The failure is noticed immediately.
  void FailDisk(Slot slot);

  uint64_t lost_bytes() const { return lost_bytes_; }
  uint64_t rebuilt_bytes() const { return rebuilt_bytes_; }
  std::optional<Instant> finished() const { return finished_; }

 private:
  void StartWhenDue(const RepairNeed& need);
  void RequestLease();
  void RebuildBlob(JobId lease);
  void FinishBlob(JobId lease, uint64_t bytes);

  ModelPool& pool_;
  const std::function<void()> on_end_;
  // The first is being rebuilt. Each is a sample that stands for the shards of many blobs.
  std::deque<ColdData::LostShard> losses_;
  std::vector<Slot> disks_;  // The disks that are being read, and last the one being written.
  uint64_t bytes_left_ = 0;  // The part of the first loss that has yet to be rebuilt.
  uint64_t lost_bytes_ = 0;
  uint64_t rebuilt_bytes_ = 0;
  std::optional<Instant> finished_;
};

}  // namespace archivefs::sim
