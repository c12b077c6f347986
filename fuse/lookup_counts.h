#pragma once

#include <array>
#include <cstdint>
#include <unordered_map>
#include <vector>

#include "base/ids.h"
#include "base/mutex.h"

namespace archivefs {

// How often each inode has been handed to the kernel and not yet forgotten. Thread-safe.
class LookupCounts {
 public:
  void Add(InodeId id);

  // Returns whether the kernel has now let go of the inode.
  bool Forget(InodeId id, uint64_t count);

  bool IsHeld(InodeId id);
  std::vector<InodeId> All();

 private:
  // Counts are kept in runs of consecutive inode numbers, because files that are used together
  // mostly have neighbouring numbers. An inode then takes about 11 bytes, and at worst 170.
  static constexpr uint64_t kRun = 16;
  using Run = std::array<uint64_t, kRun>;

  Mutex mutex_;
  std::unordered_map<uint64_t, Run> runs_ GUARDED_BY(mutex_);
};

}  // namespace archivefs
