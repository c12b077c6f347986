#include "meta/schema.h"

#include <array>

#include "base/format_versions.h"

namespace archivefs {
namespace {

// docs/internals/format.md explains each column. Every table has a primary key, because the journal
// records only those that do. None has a second unique index, because a recorded swap of two values
// could not be replayed against one.
constexpr const char* kVersion1 = R"(
PRAGMA application_id = 0x61726673;

CREATE TABLE state(
  id INTEGER PRIMARY KEY CHECK (id = 1), sequence INT NOT NULL, committed INT NOT NULL,
  important_sequence INT NOT NULL, unsaved_since INT NOT NULL, journal_offset INT NOT NULL,
  inode_limit INT NOT NULL, next_blob INT NOT NULL, next_cookie INT NOT NULL,
  generation INT NOT NULL, inodes INT NOT NULL) STRICT;
INSERT INTO state VALUES (1, 0, 0, 0, 0, 0, 2, 1, 3, 1, 0);

CREATE TABLE settings(key BLOB PRIMARY KEY, value BLOB NOT NULL) STRICT, WITHOUT ROWID;

CREATE TABLE inodes(
  id INTEGER PRIMARY KEY, generation INT NOT NULL, mode INT NOT NULL, links INT NOT NULL,
  uid INT NOT NULL, gid INT NOT NULL, device INT NOT NULL, size INT NOT NULL, stored INT NOT NULL,
  atime INT NOT NULL, atime_ns INT NOT NULL, mtime INT NOT NULL, mtime_ns INT NOT NULL,
  ctime INT NOT NULL, ctime_ns INT NOT NULL) STRICT;
CREATE INDEX orphans ON inodes(id) WHERE links = 0;

CREATE TABLE names(
  parent INT, cookie INT, name BLOB NOT NULL, inode INT NOT NULL,
  PRIMARY KEY (parent, cookie)) STRICT, WITHOUT ROWID;
CREATE INDEX names_by_name ON names(parent, name, inode);
CREATE INDEX names_by_inode ON names(inode);

CREATE TABLE symlinks(inode INTEGER PRIMARY KEY, target BLOB NOT NULL) STRICT;
CREATE TABLE xattrs(
  inode INT, name BLOB, value BLOB NOT NULL, PRIMARY KEY (inode, name)) STRICT, WITHOUT ROWID;
CREATE TABLE pins(inode INTEGER PRIMARY KEY) STRICT;

CREATE TABLE extents(
  inode INT, start INT, length INT NOT NULL, blob INT NOT NULL, blob_start INT NOT NULL,
  PRIMARY KEY (inode, start)) STRICT, WITHOUT ROWID;
CREATE INDEX extents_by_blob ON extents(blob, blob_start, length);

CREATE TABLE blobs(
  id INTEGER PRIMARY KEY, state INT NOT NULL, length INT NOT NULL, tail_checksum INT NOT NULL,
  live INT NOT NULL, shared INT NOT NULL, created INT NOT NULL, group_id INT NOT NULL,
  attempt INT NOT NULL, data INT NOT NULL, parity INT NOT NULL, scrubbed INT NOT NULL) STRICT;
CREATE INDEX logged_blobs ON blobs(id) WHERE state < 2;
CREATE INDEX dead_blobs ON blobs(id) WHERE live = 0 AND state > 0;
CREATE INDEX sparse_blobs ON blobs(group_id) WHERE state = 2 AND live < length;
CREATE INDEX blobs_by_length ON blobs(group_id, length) WHERE state = 2;
CREATE INDEX blobs_by_scrub ON blobs(group_id, scrubbed) WHERE state = 2;

CREATE TABLE shards(
  blob INT, position INT, disk INT NOT NULL, checksum INT NOT NULL, size INT NOT NULL,
  damaged INT NOT NULL, PRIMARY KEY (blob, position)) STRICT, WITHOUT ROWID;
CREATE INDEX shards_by_disk ON shards(disk);
CREATE INDEX damaged_shards ON shards(blob) WHERE damaged;

CREATE TABLE losses(
  blob INT, start INT, length INT NOT NULL, PRIMARY KEY (blob, start)) STRICT, WITHOUT ROWID;

CREATE TABLE garbage(
  disk INT, blob INT, attempt INT, position INT, size INT NOT NULL, sequence INT NOT NULL,
  PRIMARY KEY (disk, blob, attempt, position)) STRICT, WITHOUT ROWID;

CREATE TABLE disks(
  id INTEGER PRIMARY KEY, name BLOB NOT NULL, path BLOB NOT NULL, group_id INT NOT NULL,
  role INT NOT NULL, condition INT NOT NULL, troubled_since INT NOT NULL, problem BLOB NOT NULL,
  ceiling INT NOT NULL, sharers INT NOT NULL, shard_bytes INT NOT NULL, garbage_bytes INT NOT NULL,
  backup_bytes INT NOT NULL, power INT NOT NULL, spin_ups INT NOT NULL, errors INT NOT NULL,
  tier INT NOT NULL, weight INT NOT NULL, power_since INT NOT NULL, standby_seconds INT NOT NULL,
  off_seconds INT NOT NULL, smart BLOB NOT NULL, smart_time INT NOT NULL) STRICT;

CREATE TABLE groups(
  id INTEGER PRIMARY KEY, class INT NOT NULL, next_backup INT NOT NULL, backup_first INT NOT NULL,
  kept_chain INT NOT NULL, backup_last INT NOT NULL, backup_sequence INT NOT NULL,
  backup_time INT NOT NULL, backup_journal_offset INT NOT NULL, copy_bytes INT NOT NULL,
  change_bytes INT NOT NULL) STRICT;

CREATE TABLE wakes(
  id INTEGER PRIMARY KEY, time INT NOT NULL, disks BLOB NOT NULL, reason BLOB NOT NULL,
  pid INT NOT NULL, uid INT NOT NULL, program BLOB NOT NULL, path BLOB NOT NULL,
  ended INT NOT NULL) STRICT;

CREATE TABLE loads(hour INTEGER PRIMARY KEY, busy_minutes INT NOT NULL, peak INT NOT NULL) STRICT;
)";

// Every shard that schema 1 knows of has version 1. The new columns of the large tables have no
// default, so that those need not be rewritten. NULL stands for 0; as `born` that is the epoch at
// the end of which is the first recovery point. A disk's inodes count as unlimited until it is next
// measured. In schema 1, `scrubbed` is a time in microseconds. It keeps its value as a place in the
// order of scrubs, unless it lies in the future.
constexpr const char* kVersion2 = R"(
ALTER TABLE blobs ADD COLUMN shard_version INT NOT NULL DEFAULT 1;
ALTER TABLE blobs ADD COLUMN held INT NOT NULL DEFAULT 0;
CREATE INDEX held_blobs ON blobs(held) WHERE held > 0;
ALTER TABLE disks ADD COLUMN last_backup INT NOT NULL DEFAULT 0;
ALTER TABLE disks ADD COLUMN file_limit INT NOT NULL DEFAULT 4294967296;
ALTER TABLE disks ADD COLUMN shard_files INT NOT NULL DEFAULT 0;
ALTER TABLE disks ADD COLUMN garbage_files INT NOT NULL DEFAULT 0;
ALTER TABLE disks ADD COLUMN backup_files INT NOT NULL DEFAULT 0;
ALTER TABLE disks ADD COLUMN token INT NOT NULL DEFAULT 0;
ALTER TABLE disks ADD COLUMN last_seen INT NOT NULL DEFAULT 0;
ALTER TABLE disks ADD COLUMN damaged_shards INT NOT NULL DEFAULT 0;
ALTER TABLE groups ADD COLUMN role INT NOT NULL DEFAULT 0;
UPDATE disks SET shard_files = (SELECT count(*) FROM shards WHERE disk = disks.id),
                 garbage_files = (SELECT count(*) FROM garbage WHERE disk = disks.id);

DROP INDEX damaged_shards;
CREATE INDEX damaged_shards ON shards(disk) WHERE damaged;
UPDATE disks SET damaged_shards = (SELECT count(*) FROM shards WHERE damaged AND disk = disks.id);
UPDATE disks SET last_seen = (SELECT backup_time FROM groups WHERE id = group_id)
  WHERE condition = 0;
ALTER TABLE blobs ADD COLUMN verified INT NOT NULL DEFAULT 0;
ALTER TABLE blobs ADD COLUMN retained INT NOT NULL DEFAULT 0;
CREATE INDEX retained_blobs ON blobs(id, retained) WHERE retained > 0;
UPDATE blobs SET verified = scrubbed / 1000000;
UPDATE blobs SET scrubbed = 0 WHERE verified > (SELECT committed + 300 FROM state);
CREATE INDEX blobs_by_verified ON blobs(group_id, verified) WHERE state = 2;
CREATE INDEX blobs_by_parity ON blobs(group_id, parity) WHERE state = 2;
CREATE INDEX blobs_by_width ON blobs(group_id, data) WHERE state = 2;
CREATE TABLE scrubs(
  id INTEGER PRIMARY KEY, kind INT NOT NULL, started INT NOT NULL, ended INT NOT NULL,
  outcome INT NOT NULL, uid INT NOT NULL, verified_bytes INT NOT NULL, unread_bytes INT NOT NULL,
  remaining_bytes INT NOT NULL, damaged INT NOT NULL, repaired INT NOT NULL,
  lost_files INT NOT NULL, disks_seen INT NOT NULL, errors BLOB NOT NULL) STRICT;

ALTER TABLE state ADD COLUMN epoch INT NOT NULL DEFAULT 1;
ALTER TABLE state ADD COLUMN recovery_time INT NOT NULL DEFAULT 0;
UPDATE state SET recovery_time = (SELECT coalesce(max(backup_time), 0) FROM groups);
CREATE TABLE snapshots(
  epoch INTEGER PRIMARY KEY, kind INT NOT NULL, time INT NOT NULL, sequence INT NOT NULL,
  next_blob INT NOT NULL, first_change INT NOT NULL, name BLOB NOT NULL, next_cookie INT NOT NULL,
  generation INT NOT NULL, automatic INT NOT NULL, locked_until INT NOT NULL,
  died INT NOT NULL, steady_time INT NOT NULL, time_is_synchronized INT NOT NULL) STRICT;
INSERT INTO snapshots
  SELECT 0, 0, committed, sequence, next_blob, 0, x'', 0, 0, 0, 0, 0, 0, 0 FROM state;

ALTER TABLE inodes ADD COLUMN btime INT;
ALTER TABLE inodes ADD COLUMN btime_ns INT;
ALTER TABLE inodes ADD COLUMN flags INT;
ALTER TABLE inodes ADD COLUMN born INT;
CREATE TABLE old_inodes(
  died INT, id INT, born INT NOT NULL, generation INT NOT NULL, mode INT NOT NULL,
  links INT NOT NULL, uid INT NOT NULL, gid INT NOT NULL, device INT NOT NULL, size INT NOT NULL,
  stored INT NOT NULL, atime INT NOT NULL, atime_ns INT NOT NULL, mtime INT NOT NULL,
  mtime_ns INT NOT NULL, ctime INT NOT NULL, ctime_ns INT NOT NULL,
  btime INT, btime_ns INT, flags INT, PRIMARY KEY (died, id)) STRICT, WITHOUT ROWID;
CREATE INDEX old_inodes_by_id ON old_inodes(id, died);

ALTER TABLE names ADD COLUMN born INT;
CREATE TABLE old_names(
  died INT, parent INT, cookie INT, born INT NOT NULL, name BLOB NOT NULL, inode INT NOT NULL,
  PRIMARY KEY (died, parent, cookie)) STRICT, WITHOUT ROWID;
CREATE INDEX old_names_by_cookie ON old_names(parent, cookie, born);
CREATE INDEX old_names_by_name ON old_names(parent, name, died);
CREATE INDEX old_names_by_inode ON old_names(inode, died);

ALTER TABLE symlinks ADD COLUMN born INT;
CREATE TABLE old_symlinks(
  died INT, inode INT, born INT NOT NULL, target BLOB NOT NULL,
  PRIMARY KEY (died, inode)) STRICT, WITHOUT ROWID;
CREATE INDEX old_symlinks_by_inode ON old_symlinks(inode);

ALTER TABLE xattrs ADD COLUMN born INT;
CREATE TABLE old_xattrs(
  died INT, inode INT, name BLOB, born INT NOT NULL, value BLOB NOT NULL,
  PRIMARY KEY (died, inode, name)) STRICT, WITHOUT ROWID;
CREATE INDEX old_xattrs_by_inode ON old_xattrs(inode, name, died, born);

ALTER TABLE extents ADD COLUMN born INT;
CREATE TABLE old_extents(
  died INT, inode INT, start INT, born INT NOT NULL, length INT NOT NULL, blob INT NOT NULL,
  blob_start INT NOT NULL, retained INT NOT NULL,
  PRIMARY KEY (died, inode, start)) STRICT, WITHOUT ROWID;
CREATE INDEX retained_extents ON old_extents(blob, length(length), blob_start, length, retained)
  WHERE retained;
CREATE INDEX old_extents_by_file ON old_extents(inode, start, born);
CREATE INDEX long_old_extents_by_file ON old_extents(inode, length(length), start, length, born)
  WHERE length >= 10000;
CREATE INDEX old_extents_by_blob ON old_extents(blob, blob_start, length);

CREATE INDEX long_extents ON extents(blob, length(length), blob_start, length)
  WHERE length >= 10000;
CREATE INDEX long_old_extents ON old_extents(blob, length(length), blob_start, length)
  WHERE length >= 10000;
CREATE TABLE punches(
  inode INT, start INT, length INT NOT NULL, PRIMARY KEY (inode, start)) STRICT, WITHOUT ROWID;
CREATE TABLE moves(
  target INT, source INT, target_start INT NOT NULL, ranges BLOB NOT NULL,
  PRIMARY KEY (target, source)) STRICT, WITHOUT ROWID;
)";

// To change the schema, append a step. Never edit a step that some catalog may have run. A step is
// plain SQL without BEGIN or COMMIT; Migrate does the rest of the work (meta/migration.h).
constexpr std::array kSteps = {kVersion1, kVersion2};
static_assert(kSteps.size() == FormatVersions().catalog_schema);

}  // namespace

std::span<const char* const> SchemaSteps() { return kSteps; }

}  // namespace archivefs
