// The files that stand in the way of a restore.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "pool/snapshots/compare.h"
#include "pool/snapshots/restore_steps.h"

namespace archivefs {

// Counts any number of them, and describes the first few.
class Conflicts {
 public:
  // Returns a path for people. It is called only for the first few.
  using PathSource = std::function<std::string()>;

  void AddDifference(const PathSource& path, Difference difference);
  void AddObstacle(const PathSource& path, Obstacle obstacle);
  void AddRace(const PathSource& path);

  bool empty() const { return count_ == 0; }

  // The conflicts and their cures, on one line.
  std::string Describe() const;

 private:
  void Add(const PathSource& path, std::string_view reason);

  static constexpr uint64_t kMostNamed = 5;

  uint64_t count_ = 0;
  std::string first_;
  bool any_differs_ = false;
  bool any_is_protected_ = false;
  bool any_has_entries_ = false;
  bool any_keeps_changing_ = false;
};

}  // namespace archivefs
