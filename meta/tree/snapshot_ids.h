// The inode numbers of the files in snapshots, and of the two directories that lead to them.
//
// The low bits of an InodeId are the file's number in the tree. The bits above them are 0 in the
// tree, and otherwise the number of a snapshot. So whatever reads a file by its id reads snapshots
// too.
#pragma once

#include <cstdint>
#include <string_view>

#include "base/ids.h"

namespace archivefs {

enum class SnapshotNumber : uint32_t {};

inline constexpr int kTreeInodeBits = 40;
// Every inode number of the tree is below this.
inline constexpr uint64_t kTreeInodeLimit = uint64_t{1} << kTreeInodeBits;
// Snapshots have the numbers from 1 to this. The highest bit of an id stays clear, as SQLite's
// integers are signed.
inline constexpr uint32_t kMaxSnapshotNumber = (1U << (63 - kTreeInodeBits)) - 2;

constexpr bool IsInTree(InodeId id) { return Raw(id) < kTreeInodeLimit; }
constexpr InodeId IdInTree(InodeId id) { return InodeId{Raw(id) % kTreeInodeLimit}; }
constexpr SnapshotNumber SnapshotOf(InodeId id) {
  return SnapshotNumber{static_cast<uint32_t>(Raw(id) >> kTreeInodeBits)};
}
constexpr InodeId IdInSnapshot(SnapshotNumber snapshot, InodeId id) {
  return InodeId{uint64_t{Raw(snapshot)} << kTreeInodeBits | Raw(IdInTree(id))};
}

// `/.archivefs`, which the root does not list. While the root has a real entry of that name, this
// directory has an underscore appended to it.
inline constexpr std::string_view kHiddenDirectoryName = ".archivefs";
inline constexpr InodeId kHiddenDirectory =
    IdInSnapshot(SnapshotNumber{kMaxSnapshotNumber + 1}, InodeId{2});

// `/.archivefs/snapshots`, which lists the root of each named snapshot.
inline constexpr std::string_view kSnapshotsDirectoryName = "snapshots";
inline constexpr InodeId kSnapshotsDirectory =
    IdInSnapshot(SnapshotOf(kHiddenDirectory), InodeId{3});

// Whether this is the root of the tree or of a snapshot.
constexpr bool IsRoot(InodeId id) { return IdInTree(id) == kRootInode; }

}  // namespace archivefs
