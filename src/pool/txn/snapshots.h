// Taking, locking and deleting named snapshots. Each function is thread-safe, touches no data disk,
// and has committed its change on return. Bad input gives kInvalid, and changes nothing.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "base/result.h"
#include "meta/tree/snapshot_table.h"
#include "pool/txn/meta_store.h"

namespace archivefs {

inline constexpr size_t kMaxSnapshots = 50'000;

// Fails unless `name` could be a directory's, is UTF-8, and has no control character.
Status CheckSnapshotName(std::string_view name);

// Fails if there is no such named snapshot.
Result<Snapshot> GetSnapshot(const Catalog& catalog, std::string_view name);

// Fails if a snapshot that GetSnapshot gave has been deleted since.
Status CheckNotDeleted(const Catalog& catalog, const Snapshot& snapshot);

// Works in a full pool, since a snapshot is one row. `automatic` is Snapshot::automatic.
Result<Snapshot> CreateSnapshot(MetaStore& meta, std::string_view name, uint32_t automatic = 0);

// Like CreateSnapshot, for a caller that sets the name, the time and the schedule's fields itself.
Result<Snapshot> TakeNamedSnapshot(MetaStore& meta, Snapshot snapshot);

// Forbids deleting a snapshot before `until`. That must be in the future, and no earlier than the
// end of its present lock.
Result<Snapshot> LockSnapshot(MetaStore& meta, std::string_view name, int64_t until);

// Puts a snapshot out of sight at once, and returns it. Call PurgeHistory afterwards to set its
// space free. Fails with EPERM while it is locked. With Backup::kLazy the deletion makes no backup
// due.
Result<Snapshot> DeleteSnapshot(MetaStore& meta, std::string_view name,
                                Backup backup = Backup::kRequired);

// Runs Catalog::PurgeHistory to its end, releasing the lock between batches. It does not commit. If
// it is cancelled or the process ends, the next call goes on with the work.
Status PurgeHistory(MetaStore& meta, const std::stop_token& stop = {});

// Like MetaStore::LockForUpdate, once no deferred punch is left. Catalog::TakeSnapshot would finish
// those without releasing the lock.
Result<MetaStore::Txn> LockForSnapshot(MetaStore& meta);

// For messages about a lack of space: "3 snapshots hold 2 GiB of deleted or overwritten data".
// Empty if they hold none.
std::string DescribeSpaceInSnapshots(const Catalog& catalog);

}  // namespace archivefs
