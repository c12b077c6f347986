#pragma once

#include <array>
#include <cstdint>
#include <mutex>
#include <unordered_map>
#include <vector>

#include "base/ids.h"

namespace archivefs {

// How often each inode has been handed to the kernel and not yet forgotten. Thread-safe.
class LookupCounts {
 public:
  void Add(InodeId id);

  // Returns whether the kernel has now let go of the inode.
  bool Forget(InodeId id, uint64_t count);

  std::vector<InodeId> All();

 private:
  // Files that are used together mostly have neighbouring numbers. An inode then takes about 11
  // bytes here, and at worst 170.
  static constexpr uint64_t kRun = 16;
  using Run = std::array<uint64_t, kRun>;

  std::mutex mutex_;
  std::unordered_map<uint64_t, Run> runs_;
};

}  // namespace archivefs
