// Finds and reads the catalog's backups on a group's disks, with no help from a catalog.
#pragma once

#include <compare>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "base/executor.h"
#include "base/ids.h"
#include "pool/ondisk/disk_store.h"
#include "shard/reader.h"

namespace archivefs {

// The file name of a backup's shard, which is the same on each disk. Backups form chains: a chain
// is a full copy of the catalog, followed by backups that each hold a run of commits from the
// journal.
struct BackupName {
  uint64_t number = 0;  // Rises with each backup to the group.
  uint64_t first = 0;   // The number of its chain's full copy.
  uint64_t after = 0;   // The backup starts after this commit. It is 0 for a full copy.
  uint64_t last = 0;    // The last commit in the backup.

  bool is_copy() const { return number == first; }
  std::string ToString() const;
  ShardKey key() const { return {ShardArea::kBackups, ToString()}; }
  static std::optional<BackupName> Parse(std::string_view text);

  auto operator<=>(const BackupName&) const = default;
};

// Lists the backups that have a shard in `store`, oldest first.
Result<std::vector<BackupName>> ListBackups(const ShardStore& store);

// A backup that is ready to be read.
struct OpenedBackup {
  ShardSet set;
  std::map<uint32_t, DiskId> holders;  // The disk of each shard with a sound header, by index.
  std::map<DiskId, Error> unreadable;  // Disks that have the file, without a sound header.
  std::unique_ptr<ShardReader> reader;
};

// Fails with kCorrupt if no shard has a sound header. `stores` must outlive the result.
Result<OpenedBackup> OpenBackup(Executor& executor, const PoolId& pool, const DiskStores& stores,
                                const BackupName& name);

}  // namespace archivefs
