// A disk failure, and the rebuild that follows. Follows src/pool/rebuild.cpp.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "simulator/world.h"

namespace archivefs::sim {

// Works a blob at a time, as background work, reading the other shards while it writes the new one.
class Rebuilder {
 public:
  Rebuilder(World& world, std::function<void()> on_end)
      : world_(world), on_end_(std::move(on_end)) {}

  // At most once.
  void FailDisk(Slot slot);

  uint64_t lost_bytes() const { return lost_bytes_; }
  uint64_t rebuilt_bytes() const { return rebuilt_bytes_; }
  std::optional<Instant> finished() const { return finished_; }

 private:
  void Ask();
  void RebuildBlob(JobId lease);
  void Rebuilt(JobId lease);

  World& world_;
  const std::function<void()> on_end_;
  std::vector<ColdData::Loss> losses_;  // The last is being rebuilt.
  std::vector<Slot> disks_;             // Those that it reads, and then the one that it writes.
  uint64_t left_ = 0;                   // Of its bytes.
  uint64_t step_ = 0;
  uint64_t lost_bytes_ = 0;
  uint64_t rebuilt_bytes_ = 0;
  std::optional<Instant> finished_;
};

}  // namespace archivefs::sim
