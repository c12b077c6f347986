#include "pool/snapshots/conflicts.h"

#include <array>

namespace archivefs {

void Conflicts::AddDifference(const PathSource& path, Difference difference) {
  // In the order of Difference.
  constexpr std::array kReasons = {"is the same",
                                   "is another kind of file",
                                   "has been written since",
                                   "has another modification time",
                                   "has other permissions",
                                   "has another owner or group",
                                   "has other ACLs or extended attributes",
                                   "has other chattr flags",
                                   "is no longer a hard link"};
  any_differs_ = true;
  Add(path, kReasons.at(static_cast<size_t>(difference)));
}

void Conflicts::AddObstacle(const PathSource& path, Obstacle obstacle) {
  // In the order of Obstacle.
  constexpr std::array kReasons = {"is free", "is in an immutable or append-only directory",
                                   "is immutable or append-only",
                                   "is a directory now, and not empty"};
  (obstacle == Obstacle::kDirectoryWithEntries ? any_has_entries_ : any_is_protected_) = true;
  Add(path, kReasons.at(static_cast<size_t>(obstacle)));
}

void Conflicts::AddRace(const PathSource& path) {
  any_keeps_changing_ = true;
  Add(path, "was being changed");
}

void Conflicts::Add(const PathSource& path, std::string_view reason) {
  if (++count_ <= kMostNamed)
    first_ += fmt::format("{}{} {}", count_ == 1 ? "" : "; ", path(), reason);
}

std::string Conflicts::Describe() const {
  std::string text = first_;
  if (count_ > kMostNamed) text += fmt::format("; and {} more", count_ - kMostNamed);
  text += ". Give --to PATH to restore elsewhere";
  if (any_differs_) {
    text +=
        ", or --overwrite to replace what exists and differs, or --keep-existing to restore only "
        "what is missing";
  }
  if (any_is_protected_) text += ", or lift the protection with `chattr -i -a`";
  if (any_has_entries_) text += ", or move the directory away";
  if (any_keeps_changing_) text += ", or run this again";
  return text;
}

}  // namespace archivefs
