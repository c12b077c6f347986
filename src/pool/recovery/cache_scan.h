// The cache directories one by one, for when they cannot be trusted to mirror each other.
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
  std::optional<PoolId> owner;  // By its label, or by the spare one.
  bool current = false;         // As far as the labels tell.

  // A draft, which leaves the files as they are. Null unless every page and table is sound.
  std::unique_ptr<Env> draft;
  std::unique_ptr<Catalog> catalog;
  bool outdated = false;  // Its journal shows that it is an old copy.
  Error problem;          // Why it is null; kNotFound if there is no file.
};

// Makes and locks the directories, and reads their labels. One that cannot be used is left out,
// with a warning. kBusy if the pool is open. kInvalid if they belong to different pools, or each
// went on without the other.
Result<std::vector<ScannedCache>> LockCaches(Env& env, std::span<const Path> directories,
                                             std::vector<std::string>& warnings);

// Reads and checks each catalog. If copies of the same file are all damaged, it mends them from
// each other. kTooNew for a later version's.
Status InspectCatalogs(Env& env, std::span<ScannedCache> caches, const OpContext& op);

// Locks those of the directories that a pool has used, and makes nothing. kBusy if one is in use.
Result<std::vector<std::unique_ptr<FileLock>>> KeepPoolClosed(Env& env,
                                                              std::span<const Path> directories);

// Durably. No mount uses the directory after this, until it is filled or labelled again.
Status Unlabel(Env& env, const Path& directory);

}  // namespace archivefs
