// The recovery point is the snapshot that `recover` goes back to when the log is lost.
//
// Every commit of the catalog has one, all of whose bytes are on the data disks. So has every
// backup of the catalog, whenever it is made. The bytes that it refers to stay live, so no shard
// that it needs can become garbage. It advances in three steps: take a pending snapshot, destage
// the blobs that the snapshot refers to, and make the snapshot the recovery point.
//
// Only one thread may be between BeginRecoveryPoint and the end of that snapshot.
#pragma once

#include <optional>

#include "pool/txn/meta_store.h"

namespace archivefs {

// Takes a pending snapshot, unless nothing has changed since the recovery point.
Result<std::optional<Snapshot>> BeginRecoveryPoint(MetaStore& meta);

// Makes `pending` the recovery point, frees what only the one before needed, and commits. The
// caller has destaged every blob below `pending.next_blob`.
Status CompleteRecoveryPoint(MetaStore& meta, const Snapshot& pending);

// Releases the pending snapshot, if there is one, and frees what only released snapshots needed.
// This also finishes what a crash has interrupted.
Status AbandonRecoveryPoint(MetaStore& meta);

}  // namespace archivefs
