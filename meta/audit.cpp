// CatalogImage::Audit: the invariants that hold between the catalog's tables.
#include <sqlite3.h>

#include <array>

#include "meta/catalog_image.h"
#include "meta/sqlite/database.h"

namespace archivefs {
namespace {

struct Invariant {
  const char* violation;
  const char* count;  // A query that counts the violations.
};

// In a mode, 61440 is S_IFMT, 16384 S_IFDIR and 40960 S_IFLNK.
constexpr std::array<Invariant, 21> kInvariants = {{
    {"names lack their inode or their directory",
     "SELECT count(*) FROM names WHERE NOT EXISTS (SELECT 1 FROM inodes WHERE id = inode) OR NOT"
     " EXISTS (SELECT 1 FROM inodes WHERE id = parent AND mode & 61440 = 16384 AND links > 0)"},
    {"names occur twice in a directory",
     "SELECT count(*) FROM (SELECT 1 FROM names GROUP BY parent, name HAVING count(*) > 1)"},
    {"files have a wrong link count",
     "SELECT count(*) FROM inodes WHERE mode & 61440 != 16384"
     " AND links != (SELECT count(*) FROM names WHERE inode = id)"},
    {"directories have a wrong link count",
     "SELECT count(*) FROM inodes d WHERE mode & 61440 = 16384 AND links > 0 AND links != 2 +"
     " (SELECT count(*) FROM names CROSS JOIN inodes c ON c.id = inode"
     "  WHERE parent = d.id AND c.mode & 61440 = 16384)"},
    {"directories cannot be reached from the root",
     "WITH RECURSIVE reached(id) AS (SELECT 1 UNION SELECT inode FROM reached"
     "  CROSS JOIN names ON parent = reached.id CROSS JOIN inodes c ON c.id = inode"
     "  WHERE c.mode & 61440 = 16384)"
     " SELECT (SELECT count(*) FROM inodes WHERE mode & 61440 = 16384 AND links > 0)"
     " != (SELECT count(*) FROM reached)"},
    {"symbolic links have no target",
     "SELECT count(*) FROM inodes WHERE mode & 61440 = 40960"
     " AND NOT EXISTS (SELECT 1 FROM symlinks WHERE inode = id)"},
    {"extents lie outside their file or their blob",
     "SELECT count(*) FROM extents e WHERE length <= 0"
     " OR NOT EXISTS (SELECT 1 FROM inodes WHERE id = e.inode AND (size >= e.start + e.length"
     "  OR EXISTS (SELECT 1 FROM punches p WHERE p.inode = id AND p.start <= max(e.start, size)"
     "             AND p.start + p.length >= e.start + e.length)))"
     " OR NOT EXISTS (SELECT 1 FROM blobs b WHERE id = blob AND b.length >= blob_start + "
     "e.length)"},
    {"unfinished punches and moves lack their file or their target",
     "SELECT (SELECT count(*) FROM punches WHERE inode NOT IN (SELECT id FROM inodes))"
     " + (SELECT count(*) FROM moves WHERE target NOT IN (SELECT id FROM blobs))"},
    {"extents overlap",
     "SELECT count(*) FROM extents e WHERE EXISTS (SELECT 1 FROM extents n WHERE n.inode = e.inode"
     " AND n.start > e.start AND n.start < e.start + e.length)"},
    {"files have a wrong count of stored bytes",
     "SELECT count(*) FROM inodes WHERE stored != (SELECT coalesce(sum(length), 0) FROM extents"
     " WHERE inode = id)"},
    {"blobs have a wrong count of live bytes",
     "SELECT count(*) FROM (SELECT live - held - retained AS live, shared,"
     " (SELECT coalesce(sum(e.length), 0)"
     " FROM extents e WHERE blob = id) AS used FROM blobs)"
     " WHERE live > used OR (live < used AND (live = 0 OR NOT shared))"},
    {"blobs have a wrong count of the bytes that snapshots hold",
     "SELECT count(*) FROM (SELECT live, held + retained AS held, shared,"
     " (SELECT coalesce(sum(e.length), 0)"
     " FROM old_extents e WHERE blob = id) AS used FROM blobs)"
     " WHERE held > used OR (held < used AND (live = 0 OR NOT shared))"},
    {"blobs have a wrong count of the bytes that named snapshots retain",
     "SELECT count(*) FROM (SELECT retained, shared, (SELECT coalesce(sum(e.length), 0)"
     " FROM old_extents e WHERE blob = id AND e.retained) AS used FROM blobs)"
     " WHERE retained > used OR (retained < used AND NOT shared)"},
    {"extents of snapshots are wrongly marked as retained, or as not",
     "SELECT count(*) FROM old_extents e WHERE retained != EXISTS (SELECT 1 FROM snapshots"
     " WHERE epoch >= e.born AND epoch < e.died AND (kind = 3 OR kind = 4 AND e.retained))"},
    {"extents of the history belong to no snapshot",
     "SELECT count(*) FROM old_extents e"
     " WHERE NOT EXISTS (SELECT 1 FROM snapshots WHERE epoch >= e.born AND epoch < e.died)"},
    {"extents of snapshots lie outside their blob",
     "SELECT count(*) FROM old_extents e WHERE length <= 0"
     " OR NOT EXISTS (SELECT 1 FROM blobs b WHERE id = blob AND b.length >= blob_start + "
     "e.length)"},
    {"extents of the recovery point are only in the log",
     "SELECT count(*) FROM snapshots s, blobs b WHERE s.kind = 0 AND s.epoch > 0 AND b.state < 2"
     " AND b.id NOT IN (SELECT blob FROM losses)"
     " AND (EXISTS (SELECT 1 FROM extents WHERE blob = b.id AND coalesce(born, 0) <= s.epoch)"
     " OR EXISTS (SELECT 1 FROM old_extents WHERE blob = b.id AND born <= s.epoch AND died > "
     "s.epoch))"},
    {"blobs have the wrong number of shards, or two on one disk",
     "SELECT count(*) FROM blobs WHERE iif(state = 2, data + parity, 0)"
     " != (SELECT count(DISTINCT disk) FROM shards WHERE blob = id)"},
    {"shards in use are listed as garbage",
     "SELECT count(*) FROM garbage g CROSS JOIN shards s USING (blob, position, disk)"
     " CROSS JOIN blobs b ON id = g.blob WHERE b.attempt = g.attempt"},
    {"disks have a wrong count of used bytes or files",
     "SELECT count(*) FROM disks"
     " WHERE shard_bytes != (SELECT coalesce(sum(size), 0) FROM shards WHERE disk = id)"
     " OR garbage_bytes != (SELECT coalesce(sum(size), 0) FROM garbage WHERE disk = id)"
     " OR shard_files != (SELECT count(*) FROM shards WHERE disk = id)"
     " OR garbage_files != (SELECT count(*) FROM garbage WHERE disk = id)"},
    {"disks have a wrong count of damaged shards",
     "SELECT count(*) FROM disks"
     " WHERE damaged_shards != (SELECT count(*) FROM shards WHERE damaged AND disk = id)"},
}};

}  // namespace

Result<std::vector<std::string>> CatalogImage::Audit(const std::stop_token& stop) {
  const auto db = TRY(Database::OpenImage(env_, file_));
  std::stop_token token = stop;
  sqlite3_progress_handler(
      db->handle(), 10000,
      [](void* raw) { return static_cast<std::stop_token*>(raw)->stop_requested() ? 1 : 0; },
      &token);
  std::vector<std::string> faults;
  const Status finished = [&]() -> Status {
    for (std::string& line : TRY(db->All<std::string>("PRAGMA integrity_check(10)"))) {
      if (line != "ok") faults.push_back(std::move(line));
    }
    for (const Invariant& invariant : kInvariants) {
      const auto count = TRY(db->One<uint64_t>(invariant.count));
      if (count > 0) faults.push_back(fmt::format("{} {}", count, invariant.violation));
    }
    return {};
  }();
  if (stop.stop_requested()) return Fail(Code::kCancelled, "interrupted");
  if (finished.Is(Code::kCorrupt)) {
    faults.push_back(finished.error().message);
  } else if (!finished) {
    return Fail(finished.error());
  }
  return faults;
}

}  // namespace archivefs
