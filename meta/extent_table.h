// Which range of which blob holds each range of a file.
#pragma once

#include <optional>
#include <set>
#include <span>
#include <tuple>
#include <vector>

#include "base/bytes.h"
#include "base/ids.h"
#include "base/range_set.h"
#include "base/result.h"
#include "meta/blob_table.h"

namespace archivefs {

class Database;
class RowHistory;
struct UnseenRows;

struct Extent {
  InodeId inode{};
  uint64_t start = 0;
  uint64_t length = 0;
  BlobId blob{};
  uint64_t blob_start = 0;

  uint64_t end() const { return start + length; }
  Range in_blob() const { return {blob_start, length}; }

  // Returns the part of this extent within a range of the file. The two must overlap.
  Extent Clip(Range range) const;

  static auto Columns(auto& r) {
    return std::tie(r.inode, r.start, r.length, r.blob, r.blob_start);
  }
};

inline constexpr Range kWholeFile{0, INT64_MAX};

// Updates Blob::live as extents come and go. The caller must update Inode::stored.
//
// When part of an extent that a snapshot sees is cut out, only that part goes to the history. So
// extents overlap in a blob, within the tree or across tree and history, only if the blob is
// shared. The calls that go by blob take in the history too, apart from InBlob.
class ExtentTable {
 public:
  ExtentTable(Database& db, RowHistory& history, BlobTable& blobs)
      : db_(db), history_(history), blobs_(blobs) {}

  // The first `limit` extents that overlap a range of a file, in order and clipped to it.
  Result<std::vector<Extent>> Within(InodeId inode, Range range, size_t limit = INT64_MAX) const;

  // Returns the shortest suffix of `range` that overlaps `count` extents, or all of `range` if it
  // overlaps no more than that.
  Result<Range> LastPart(InodeId inode, Range range, size_t count) const;

  // Makes a hole. Returns how many stored bytes that dropped.
  Result<uint64_t> Punch(InodeId inode, Range range);

  // Fills a hole with bytes just appended to a blob, whose `live` the caller has raised.
  Status Add(const Extent& extent);

  // Fills a hole with bytes that another extent has too.
  Status Share(const Extent& extent);

  // The extents that overlap a range of a blob, in the blob's order.
  Result<std::vector<Extent>> InBlob(BlobId blob, Range range) const;

  // The next extents of the tree in the blob of `after`, by their place in the blob. To start at
  // the beginning, pass an Extent that has only its blob set.
  Result<std::vector<Extent>> NextInBlob(const Extent& after, size_t limit) const;

  // The parts of a blob that any extent points to, in order, with neighbours joined.
  Result<RangeSet> LiveRanges(BlobId blob) const;

  // Cuts in two each extent that reaches across an offset of a blob.
  Status SplitAt(BlobId blob, uint64_t offset);

  // Repoints the extents that lie within `ranges` of blob `from` to blob `to`, which holds those
  // ranges back to back from `to_start` on. Call Recount afterwards.
  Status Move(BlobId from, const RangeSet& ranges, BlobId to, uint64_t to_start);

  // Recomputes Blob::live for the blobs affected by Move, or by Punch of shared bytes. Until then
  // their counts may be too high.
  Status Recount();

  // The extents of the tree that were written after the snapshot of `epoch`. Reads every extent.
  Result<std::vector<Extent>> BornAfter(uint64_t epoch) const;

  // Like Share, for bytes that a rollback has just left without an extent.
  Status Revive(const Extent& extent);

  // RowHistory::Purge and RollBack, keeping the blobs' counts in step.
  Result<bool> Purge(const UnseenRows& rows, size_t limit);
  Status RollBack(uint64_t epoch);

 private:
  struct Version;

  Result<std::optional<Version>> LastStartingBefore(InodeId inode, uint64_t offset) const;
  Result<RangeSet> RangesIn(const char* sql, BlobId blob) const;
  Status Insert(const Version& version);
  Status SetLength(const Version& version, uint64_t length);
  Status Delete(const Version& version);
  Status Account(BlobId blob, const std::function<void(Blob&)>& change);

  Database& db_;
  RowHistory& history_;
  BlobTable& blobs_;
  std::set<BlobId> to_recount_;
};

}  // namespace archivefs
