// Where the directories of one version of the tree are, and what they are in another version.
#pragma once

#include <optional>
#include <string>
#include <unordered_map>

#include "pool/txn/meta_store.h"

namespace archivefs {

// As the number of a snapshot, stands for the tree as it is now.
inline constexpr SnapshotNumber kPresentTree{};

// Remembers a bounded number of directories, so that many names in a deep directory cost few
// queries. The names that it takes have the inode numbers of the tree. Not thread-safe.
class DirectoryMap {
 public:
  DirectoryMap(MetaStore& meta, SnapshotNumber own, SnapshotNumber other)
      : meta_(meta), own_(own), other_(other) {}

  // The path of an entry of this version, from "/". Empty if its directory is gone meanwhile.
  Result<std::optional<std::string>> PathOf(const Name& entry);

  // The same directory in the other version, wherever it has been moved, or else the one that has
  // been made in its place.
  Result<std::optional<InodeId>> CounterpartOfDirectory(InodeId id);

  // The file that the other version has under the same name in the same directory.
  Result<std::optional<Inode>> CounterpartOf(const Name& entry);

 private:
  struct Directory {
    const Directory* parent = nullptr;
    std::string name;
    std::optional<InodeId> counterpart;
  };

  static constexpr size_t kMaxDirectories = 65'536;

  // Null if the directory is gone. The pointer lasts until the next call.
  Result<const Directory*> Find(InodeId id);
  Result<std::optional<InodeId>> MatchDirectory(const Directory& parent, const Name& entry) const;
  Result<std::optional<Inode>> FindInOther(const Directory& parent, std::string_view name) const;
  Result<bool> Exists(SnapshotNumber version, InodeId id) const;

  MetaStore& meta_;
  const SnapshotNumber own_;
  const SnapshotNumber other_;
  std::unordered_map<InodeId, Directory> known_;
};

}  // namespace archivefs
