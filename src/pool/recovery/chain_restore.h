// Makes a catalog from the best of the backups on the disks.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "meta/catalog.h"
#include "pool/recovery/disk_scan.h"

namespace archivefs {

// A full copy of the catalog, and the changes that follow it.
struct BackupChain {
  GroupId group{};
  std::vector<BackupName> names;  // The copy first.
  uint64_t reach = 0;  // The last commit in the chain, assuming that all of it can be read.
};

// Returns the chains whose full copy is on some disk, ordered by falling `reach`.
std::vector<BackupChain> FindChains(const DiskScan& scan);

struct RestoredCatalog {
  BackupChain chain;
  std::unique_ptr<Env> env;
  std::unique_ptr<Catalog> catalog;
};

// Restores, in `scratch`, the latest commit that any of `chains` can give. It adds a warning for
// each backup that it has to pass over. kUnavailable if no copy can be read.
Result<RestoredCatalog> RestoreLatest(DiskScan& scan, const std::vector<BackupChain>& chains,
                                      Env& env, const Path& scratch, const OpContext& op,
                                      std::vector<std::string>& warnings);

// Copies an open catalog into `scratch`. The result's `chain` is empty.
Result<RestoredCatalog> RestoreCopyOf(Catalog& catalog, Env& env, const Path& scratch);

}  // namespace archivefs
