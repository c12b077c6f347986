#include "pool/posix/contents.h"

#include <sys/stat.h>

#include <algorithm>
#include <cerrno>
#include <vector>

#include "pool/posix/entries.h"
#include "pool/posix/protection.h"
#include "pool/txn/extent_jobs.h"
#include "pool/txn/tree_walk.h"

namespace archivefs {
namespace {

// Bounds the memory that a pass over a file's extents takes.
constexpr size_t kExtentsPerScan = 256;

Result<Inode> GetFileFor(const Catalog& catalog, InodeId id, Range range) {
  const Inode inode = TRY(catalog.inodes.Get(id));
  TRY(CheckFileRange(inode, range));
  return inode;
}

Result<uint64_t> HoleBytesIn(MetaStore& meta, InodeId file, Range range) {
  uint64_t holes = range.length;
  TRY(ForEachExtent(meta, file, range, [&](const Extent& extent) -> Status {
    holes -= extent.length;
    return {};
  }));
  return holes;
}

}  // namespace

Status CheckFileRange(const Inode& inode, Range range) {
  if (!S_ISREG(inode.mode)) return Refuse(S_ISDIR(inode.mode) ? EISDIR : EINVAL);
  const uint64_t limit = kWholeFile.end();
  if (range.offset > limit || range.length > limit - range.offset) return Refuse(EFBIG);
  return {};
}

Result<uint64_t> SeekData(MetaStore& meta, InodeId file, uint64_t offset) {
  const MetaStore::ReadTxn catalog = meta.Lock();
  const uint64_t size = TRY(GetFileFor(*catalog, file, {})).size;
  const auto first = TRY(catalog->extents.Within(file, {offset, SaturatingSub(size, offset)}, 1));
  if (first.empty()) return Refuse(ENXIO);
  return first.front().start;
}

Result<uint64_t> SeekHole(MetaStore& meta, InodeId file, uint64_t offset) {
  // The lock is taken afresh for each batch: there may be millions of extents before the hole.
  for (bool first = true;; first = false) {
    const MetaStore::ReadTxn catalog = meta.Lock();
    const Inode inode = TRY(GetFileFor(*catalog, file, {}));
    if (first && offset >= inode.size) return Refuse(ENXIO);
    if (inode.stored == inode.size && TRY(catalog->extents.DeferredPunches(file)).empty()) {
      return inode.size;
    }
    const Range rest{offset, SaturatingSub(inode.size, offset)};
    const std::vector<Extent> batch = TRY(catalog->extents.Within(file, rest, kExtentsPerScan));
    for (const Extent& extent : batch) {
      if (extent.start > offset) return offset;
      offset = extent.end();
    }
    if (batch.size() < kExtentsPerScan) return offset;
  }
}

Status AllocateRange(MetaStore& meta, const FreeBytes& free_bytes, InodeId file, Range range,
                     bool keep_size) {
  TRY(CheckMayAppend(TRY(GetFileFor(*meta.Lock(), file, range))));
  const uint64_t available = free_bytes(*meta.Lock());
  if (range.length > available && TRY(HoleBytesIn(meta, file, range)) > available) {
    return Refuse(ENOSPC);
  }
  const MetaStore::Txn catalog = TRY(meta.LockForChange());
  Inode inode = TRY(catalog->inodes.Get(file));
  TRY(CheckMayAppend(inode));
  if (keep_size || range.end() <= inode.size) return {};
  inode.size = range.end();
  return StoreModified(*catalog, inode, meta.Now());
}

Status ZeroRange(MetaStore& meta, InodeId file, Range range, bool keep_size) {
  {
    const MetaStore::Txn catalog = TRY(meta.LockForChange());
    Inode inode = TRY(GetFileFor(*catalog, file, range));
    TRY(CheckMayChange(inode));
    inode.stored -= TRY(catalog->extents.BeginPunch(file, range));
    if (!keep_size) inode.size = std::max(inode.size, range.end());
    TRY(StoreModified(*catalog, inode, meta.Now()));
  }
  TRY(FinishPunches(meta, file));
  return {};
}

Result<uint64_t> CopyRange(MetaStore& meta, InodeId from, Range range, InodeId to,
                           uint64_t to_offset) {
  const MetaStore::Txn catalog = TRY(meta.LockForInsert());
  const uint64_t source_size = TRY(GetFileFor(*catalog, from, {})).size;
  uint64_t length = std::min(range.length, SaturatingSub(source_size, range.offset));
  Inode target = TRY(GetFileFor(*catalog, to, {to_offset, length}));
  TRY(CheckMayWrite(target, to_offset));
  if (length == 0) return 0;
  if (from == to && range.offset < to_offset + length && to_offset < range.offset + length) {
    return Refuse(EINVAL);
  }
  length = TRY(catalog->extents.LengthOfFirst(from, {range.offset, length}, kExtentsPerCopy));
  const Punched cleared = TRY(catalog->extents.PunchFront(to, {to_offset, length}));
  length = cleared.length;
  target.stored -= cleared.stored;
  for (Extent& extent : TRY(catalog->extents.Within(from, {range.offset, length}))) {
    extent.inode = to;
    extent.start = extent.start - range.offset + to_offset;
    TRY(catalog->extents.Share(extent));
    target.stored += extent.length;
  }
  target.size = std::max(target.size, to_offset + length);
  TRY(StoreModified(*catalog, target, meta.Now()));
  return length;
}

}  // namespace archivefs
