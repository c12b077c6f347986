// Inspects each cache directory separately. Recovery cannot assume that they mirror each other.
#pragma once

#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "cache/label.h"
#include "meta/catalog.h"
#include "pool/runtime/op_context.h"

namespace archivefs {

struct ScannedCache {
  Path path;
  std::unique_ptr<FileLock> lock;
  std::optional<CacheLabel> label;
  std::optional<PoolId> owner;  // The pool named by the label, or by the spare label.
  bool current = false;         // Whether the labels show the directory to be up to date.

  // The catalog is opened on an overlay, which keeps all changes in memory and leaves the
  // directory's files as they are. `catalog` is null unless every page and table is sound.
  std::unique_ptr<Env> overlay;
  std::unique_ptr<Catalog> catalog;
  bool outdated = false;  // The directory's journal shows that the catalog is an old copy.
  Error problem;          // Why `catalog` is null. It is kNotFound if there is no file.
};

// Makes and locks the directories, and reads their labels. One that cannot be used is left out,
// with a warning. kBusy if the pool is open. kInvalid if they belong to different pools, or if two
// of them have each been used without the other.
Result<std::vector<ScannedCache>> LockCaches(Env& env, std::span<const Path> directories,
                                             std::vector<std::string>& warnings);

// Reads and checks each directory's catalog. If no current directory has a sound one, it repairs
// their pages from each other. Fails with kTooNew for a catalog that a later version wrote.
Status InspectCatalogs(Env& env, std::span<ScannedCache> caches, const OpContext& op);

// Locks those of the directories that a pool has used, and makes nothing. kBusy if one is in use.
Result<std::vector<std::unique_ptr<FileLock>>> KeepPoolClosed(Env& env,
                                                              std::span<const Path> directories);

// Durably removes the directory's label. No mount uses the directory after this, until it is
// refilled or labelled again.
Status Unlabel(Env& env, const Path& directory);

}  // namespace archivefs
