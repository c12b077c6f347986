// The result of comparing two versions of the tree.
#pragma once

#include <array>
#include <compare>
#include <cstdint>
#include <set>
#include <string>

#include "base/bytes.h"

namespace archivefs {

enum class ChangeKind { kAdded, kChanged, kRenamed, kRemoved };

// The paths start from the pool's root, with a slash.
struct TreeChange {
  std::string path;
  ChangeKind kind = ChangeKind::kChanged;
  std::string new_path;  // Only if it was renamed.

  auto operator<=>(const TreeChange&) const = default;
};

// Counts any number of changes, and keeps the first ones in the order of their paths.
class ChangeList {
 public:
  static constexpr size_t kMaxChanges = 100'000;
  static constexpr size_t kMaxPathBytes = 16 * kMiB;

  void Add(TreeChange change);

  const std::multiset<TreeChange>& first() const { return first_; }
  uint64_t count(ChangeKind kind) const { return counts_.at(static_cast<size_t>(kind)); }
  uint64_t left_out() const { return left_out_; }

 private:
  std::multiset<TreeChange> first_;
  size_t path_bytes_ = 0;
  std::array<uint64_t, 4> counts_{};
  uint64_t left_out_ = 0;
};

}  // namespace archivefs
