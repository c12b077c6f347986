// Which range of which blob holds each range of a file.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "base/range_set.h"
#include "base/result.h"
#include "meta/blob_table.h"
#include "meta/extents/blob_index.h"
#include "meta/extents/extent_rows.h"
#include "meta/extents/move_table.h"
#include "meta/extents/punch_table.h"

namespace archivefs {

class RowHistory;
class SnapshotView;
class UsageTally;
class WorkBudget;
struct HistoryKey;

// What a punch has done.
struct Punched {
  uint64_t length = 0;  // How much of the range, from its start, has no extents now.
  uint64_t stored = 0;  // How many bytes the extents that were removed covered.
};

// Keeps Blob::live, Blob::held and Blob::retained exact at all times. The caller must update
// Inode::stored. Within and LengthOfFirst take the files of snapshots too.
//
// When part of an extent that a snapshot sees is cut out, only that part goes to the history. So
// extents overlap in a blob, within the tree or across tree and history, only if the blob is
// shared.
//
// A file or a blob may have millions of extents, so punches and moves are done in *batches*, each
// within a WorkBudget. The catalog may be changed and committed between any two batches.
class ExtentTable {
 public:
  ExtentTable(Database& db, RowHistory& history, const SnapshotView& view, BlobTable& blobs)
      : db_(db),
        history_(history),
        view_(view),
        blobs_(blobs),
        rows_(db),
        index_(db),
        punches_(db),
        moves_(db) {}

  // --- By file ---

  // The first `limit` extents that overlap a range of a file, in order and clipped to it. A
  // deferred punch counts as a hole.
  Result<std::vector<Extent>> Within(InodeId inode, Range range, size_t limit = INT64_MAX) const;

  // The length of a prefix of `range` that overlaps at most `count` extents.
  Result<uint64_t> LengthOfFirst(InodeId inode, Range range, size_t count) const;

  // Removes all extents from a range, and returns how many bytes they covered. The caller must have
  // bounded their number.
  Result<uint64_t> Punch(InodeId inode, Range range);

  // Removes one batch of extents from the start of a range.
  Result<Punched> PunchFront(InodeId inode, Range range);

  // Makes all of a range a hole at once, by PunchFront and a *deferred punch* of the rest. Returns
  // Punched::stored. Catalog::ContinuePunch removes the remaining extents, which count as stored
  // and as live until then.
  Result<uint64_t> BeginPunch(InodeId inode, Range range);

  Result<RangeSet> DeferredPunches(InodeId inode) const { return punches_.Of(inode); }
  Result<std::optional<InodeId>> AnyFileWithDeferredPunch() const { return punches_.AnyFile(); }

  // Fills a range with bytes just appended to a blob, whose `live` the caller has raised. The range
  // must have no extent and no deferred punch, as after Punch.
  Status Add(const Extent& extent);

  // Like Add, for bytes that a blob has already: those of another extent of the tree or of a
  // snapshot, or those that a rollback has just left without an extent.
  Status Share(const Extent& extent);

  // --- By blob ---

  const BlobIndex& by_blob() const { return index_; }

  // Records a move. Until it is finished its target is not dead, even without live bytes.
  Status BeginMove(const ExtentMove& move) { return moves_.Insert(move); }

  // Moves one batch of extents, of the tree and the history, and returns whether there is more to
  // do. The parts of extents that lie outside the move's ranges stay with the source.
  Result<bool> ContinueMove(ExtentMove& move);

  Result<std::vector<ExtentMove>> UnfinishedMoves() const { return moves_.All(); }

  // --- The history ---

  // The extents of the tree that were written after the snapshot of `epoch`. Reads every extent.
  Result<std::vector<Extent>> BornAfter(uint64_t epoch) const;

  // The same for the extents of the history that named snapshots see.
  Result<std::vector<Extent>> RetainedBornAfter(uint64_t epoch) const;
  // How often an extent has been shared, and how often one has been purged from the history.
  uint64_t shares() const { return shares_; }
  uint64_t purges() const { return purges_; }

  // These two are RowHistory::RowWork. Purge deletes rows, and StopRetaining makes them held.
  Result<size_t> Purge(std::span<const HistoryKey> keys, const WorkBudget& budget);
  Result<size_t> StopRetaining(std::span<const HistoryKey> keys, const WorkBudget& budget);

  // RowHistory::RollBack, keeping the blobs' counts in step. The snapshots must be rolled back
  // first.
  Status RollBack(uint64_t epoch);

 private:
  Result<Punched> PunchUntilSpent(InodeId inode, Range range, const WorkBudget* budget);
  Result<bool> MoveRange(const ExtentMove& move, const WorkBudget& budget, UsageTally& tally);
  Status MarkShared(BlobId blob);

  Database& db_;
  RowHistory& history_;
  const SnapshotView& view_;
  BlobTable& blobs_;
  ExtentRows rows_;
  BlobIndex index_;
  PunchTable punches_;
  MoveTable moves_;
  uint64_t shares_ = 0;
  uint64_t purges_ = 0;
};

}  // namespace archivefs
