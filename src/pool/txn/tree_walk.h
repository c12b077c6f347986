// Finding paths and walking trees.
#pragma once

#include <functional>
#include <optional>
#include <string_view>
#include <vector>

#include "pool/runtime/op_context.h"
#include "pool/txn/meta_store.h"

namespace archivefs {

// Takes a path from the pool's root, and follows no symbolic link. Fails with ENOENT or ENOTDIR if
// the path leads nowhere.
Result<Inode> ResolvePath(const Catalog& catalog, std::string_view path);
inline Result<Inode> ResolvePath(MetaStore& meta, std::string_view path) {
  return ResolvePath(*meta.Lock(), path);
}

// Goes through directories depth first and in readdir order, one entry at a time. The tree may
// change between calls. Not thread-safe.
class TreeWalker {
 public:
  // Takes the MetaStore's lock briefly for each batch of entries.
  explicit TreeWalker(MetaStore& meta);
  // For a catalog that no other thread uses.
  explicit TreeWalker(const Catalog& catalog);

  // Makes Next go through a directory before it goes on with the present one. Only the entries
  // whose cookies lie between `after` and `before` are given.
  void Enter(InodeId directory, uint64_t after = 0, uint64_t before = UINT64_MAX);

  // Empty once every directory that was entered is finished.
  Result<std::optional<DirectoryEntry>> Next();

  // How many directories are open, including the one that the last entry is in.
  size_t depth() const { return open_.size(); }

  void Clear() { open_.clear(); }

 private:
  struct OpenDirectory {
    InodeId id{};
    uint64_t after = 0;
    uint64_t before = 0;
    std::vector<DirectoryEntry> batch;  // In reverse order.
  };

  std::function<Result<std::vector<DirectoryEntry>>(InodeId directory, uint64_t after)> list_;
  std::vector<OpenDirectory> open_;
};

// Calls `visit`, without the lock, for each regular file at or below `top`. An error from `visit`
// ends the walk. Fails with ESTALE if `top` is gone.
Status ForEachFile(MetaStore& meta, InodeId top, const OpContext& op,
                   const std::function<Status(const Inode&)>& visit);

// Calls `visit`, without the lock, for each extent in a range of a file, in order.
Status ForEachExtent(MetaStore& meta, InodeId file, Range range,
                     const std::function<Status(const Extent&)>& visit);

}  // namespace archivefs
