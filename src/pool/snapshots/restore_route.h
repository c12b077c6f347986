// What a restore takes from the snapshot, and by which names it gets to its place in the tree.
#pragma once

#include <span>
#include <string>
#include <vector>

#include "pool/snapshots/restore_request.h"
#include "pool/txn/meta_store.h"

namespace archivefs {

struct RestoreRoute {
  Snapshot snapshot;
  Inode source;
  // The names from the root of the tree to where the source goes. Empty for the root itself.
  std::vector<std::string> names;
  // Whether that is where the source was. If so, `parents` are the snapshot's directories of all
  // the names but the last.
  bool is_in_place = true;
  std::vector<Inode> parents;
};

// kInvalid if the snapshot or the path does not exist, or if no file could have the new path.
Result<RestoreRoute> FindRestoreRoute(MetaStore& meta, const RestoreRequest& request,
                                      const RestoreHooks& hooks);

// Returns "/a/b", or "/" for no names.
std::string JoinNames(std::span<const std::string> names);

}  // namespace archivefs
