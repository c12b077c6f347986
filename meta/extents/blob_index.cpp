#include "meta/extents/blob_index.h"

#include <algorithm>
#include <array>
#include <string>

#include "base/range_set.h"
#include "meta/sqlite/database.h"

namespace archivefs {
namespace {

constexpr std::array kExtentPlaces = {ExtentPlace::kTree, ExtentPlace::kHistory};

// The queries that together select the extents which overlap the bytes ?2 to ?3 of blob ?1.
using OverlapSql = std::vector<std::string>;

// Extents may overlap in a blob, so one that reaches into a range may start anywhere before it.
// Only a bound on its length says how far back to look. An extent of under 10,000 bytes starts
// less than that before the range. The longer ones have an index that sorts them by the number of
// digits in their length, and each such class is searched as far back as its longest could reach.
// Both queries give first the extents that are likeliest to cover the whole range.
OverlapSql MakeOverlapSql(const char* table, const char* columns) {
  return {fmt::format("SELECT {1} FROM (VALUES (9, 1000000000), (8, 100000000), (7, 10000000),"
                      " (6, 1000000), (5, 100000)) CROSS JOIN {0} INDEXED BY long_{0}"
                      " WHERE blob = ?1 AND length >= 10000 AND length(length) = column1"
                      " AND blob_start > ?2 - column2 AND blob_start < ?3"
                      " AND blob_start + length > ?2",
                      table, columns),
          fmt::format("SELECT {1} FROM {0} INDEXED BY {0}_by_blob"
                      " WHERE blob = ?1 AND length < 10000"
                      " AND blob_start > ?2 - 10000 AND blob_start < ?3"
                      " AND blob_start + length > ?2 ORDER BY blob_start DESC",
                      table, columns)};
}

// Database finds a prepared statement by the address of its text, so the texts live for ever.
const OverlapSql& OverlappingRowsSql(ExtentPlace place) {
  static const auto* const kSql = new std::array{
      MakeOverlapSql("extents", "inode, start, length, blob, blob_start, born, 0, 0"),
      MakeOverlapSql("old_extents",
                     "inode, start, length, blob, blob_start, born, died, retained")};
  return kSql->at(static_cast<size_t>(place));
}

// The retained extents have one index for all classes of length, which few other rows enter.
constexpr const char* kOverlappingRetainedSql =
    "SELECT blob_start, length FROM (VALUES (9, 1000000000), (8, 100000000), (7, 10000000),"
    " (6, 1000000), (5, 100000), (4, 10000), (3, 1000), (2, 100), (1, 10))"
    " CROSS JOIN old_extents INDEXED BY retained_extents"
    " WHERE blob = ?1 AND retained AND length(length) = column1"
    " AND blob_start > ?2 - column2 AND blob_start < ?3 AND blob_start + length > ?2";

// These select the extents of one use, but those for kHeld take in the whole history.
const OverlapSql& OverlappingRangesSql(ExtentUse use) {
  static const auto* const kSql = new std::array{
      MakeOverlapSql("extents", "blob_start, length"), OverlapSql{kOverlappingRetainedSql},
      MakeOverlapSql("old_extents", "blob_start, length")};
  return kSql->at(static_cast<size_t>(use));
}

// Returns whether `visit` returned true for every row.
template <typename Row>
Result<bool> ForEachOverlapping(Database& db, const OverlapSql& queries, BlobId blob, Range range,
                                const auto& visit) {
  for (const std::string& sql : queries) {
    if (!TRY(db.ForEach<Row>(visit, sql.c_str(), blob, range.offset, range.end()))) return false;
  }
  return true;
}

// The parts of `range` that the extents of OverlappingRangesSql point to. The search ends at an
// extent that covers all of the range, so that a thousand copies of a block cost no more than one.
Result<RangeSet> CoveredParts(Database& db, ExtentUse use, BlobId blob, Range range) {
  std::vector<Range> parts;
  const auto collect = [&](const Range& found) {
    const uint64_t from = std::max(found.offset, range.offset);
    return parts.emplace_back(Range{from, std::min(found.end(), range.end()) - from}) != range;
  };
  if (!TRY(ForEachOverlapping<StoredRange>(db, OverlappingRangesSql(use), blob, range, collect))) {
    return RangeSet{range};
  }
  std::ranges::sort(parts, {}, &Range::offset);
  RangeSet covered;
  for (const Range& part : parts) covered.Add(part);
  return covered;
}

}  // namespace

Result<std::vector<ExtentRow>> BlobIndex::Overlapping(BlobId blob, Range range,
                                                      size_t limit) const {
  std::vector<ExtentRow> rows;
  const auto collect = [&](const ExtentRow& row) {
    rows.push_back(row);
    return rows.size() < limit;
  };
  for (const ExtentPlace place : kExtentPlaces) {
    if (!TRY(ForEachOverlapping<ExtentRow>(db_, OverlappingRowsSql(place), blob, range, collect))) {
      break;
    }
  }
  return rows;
}

Result<bool> BlobIndex::IsAnyLive(BlobId blob, Range range) const {
  return !TRY(Overlapping(blob, range, 1)).empty();
}

Result<BlobUsage> BlobIndex::UsageOf(BlobId blob, Range range) const {
  const RangeSet in_tree = TRY(CoveredParts(db_, ExtentUse::kTree, blob, range));
  if (in_tree.bytes() == range.length) return BlobUsage{range.length};
  const uint64_t in_history =
      TRY(CoveredParts(db_, ExtentUse::kHeld, blob, range)).Without(in_tree).bytes();
  if (in_history == 0) return BlobUsage{in_tree.bytes()};
  const uint64_t retained =
      TRY(CoveredParts(db_, ExtentUse::kRetained, blob, range)).Without(in_tree).bytes();
  return BlobUsage{in_tree.bytes() + in_history, in_history - retained, retained};
}

Result<std::vector<StoredRange>> BlobIndex::RangesAfter(ExtentPlace place, BlobId blob,
                                                        StoredRange after, size_t limit) const {
  const char* const sql =
      place == ExtentPlace::kTree
          ? "SELECT blob_start, length FROM extents WHERE blob = ?"
            " AND (blob_start, length) > (?, ?) ORDER BY blob_start, length LIMIT ?"
          : "SELECT blob_start, length FROM old_extents WHERE blob = ?"
            " AND (blob_start, length) > (?, ?) ORDER BY blob_start, length LIMIT ?";
  return db_.All<StoredRange>(sql, blob, after, limit);
}

Result<std::vector<ExtentRow>> BlobIndex::RowsAfter(ExtentPlace place, const ExtentRow& after,
                                                    size_t limit) const {
  const char* const sql =
      place == ExtentPlace::kTree
          ? "SELECT inode, start, length, blob, blob_start, born, 0, 0"
            " FROM extents INDEXED BY extents_by_blob"
            " WHERE blob = ?4 AND (blob_start, length, inode, start) > (?5, ?3, ?1, ?2)"
            " ORDER BY blob_start, length, inode, start LIMIT ?7"
          : "SELECT inode, start, length, blob, blob_start, born, died, retained"
            " FROM old_extents INDEXED BY old_extents_by_blob WHERE blob = ?4"
            " AND (blob_start, length, died, inode, start) > (?5, ?3, ?6, ?1, ?2)"
            " ORDER BY blob_start, length, died, inode, start LIMIT ?7";
  return db_.All<ExtentRow>(sql, after.extent, after.died, limit);
}

}  // namespace archivefs
