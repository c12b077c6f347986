#pragma once

#include "cache/blob_store.h"
#include "cache/mirror.h"
#include "config/changes.h"
#include "pool/disks/disk_array.h"
#include "pool/maintenance/destage.h"

namespace archivefs {

// Puts the configuration file in force in an open pool. Thread-safe, and wakes no disk.
class Reloader {
 public:
  // `env` is for the configuration file.
  Reloader(DiskArray& array, Env& env, Mirror& mirror, BlobStore& store, Destager& destager)
      : array_(array), env_(env), mirror_(mirror), store_(store), destager_(destager) {}

  // Reads the file, and says what Reload would do. Fails with kInvalid if the file has a mistake,
  // or does not fit the pool. Waits for no other work.
  Result<MergedConfig> Compare() const;

  // Applies the file as far as that is possible while the pool is open, and commits the catalog's
  // copy of it. If Compare fails, nothing changes. Waits for a destage, or a change of disks or
  // cache directories, to end.
  Result<MergedConfig> Reload(const OpContext& op);

 private:
  Result<uint64_t> CacheSizeUnder(const Config& next) const;

  DiskArray& array_;
  Env& env_;
  Mirror& mirror_;
  BlobStore& store_;
  Destager& destager_;
};

// The space for the log and the read cache together.
Result<uint64_t> CacheSize(const Config& config, Mirror& mirror);

// Stores the configuration in the catalog. If `parity` has changed, each group starts a new chain
// of backups, because the old chain's full copy has the old parity. No backup may be in progress
// that began under another parity.
Status AdoptConfig(Catalog& catalog, const Config& config);

}  // namespace archivefs
