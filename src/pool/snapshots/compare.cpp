#include "pool/snapshots/compare.h"

#include <sys/stat.h>

#include <algorithm>
#include <cerrno>

#include "meta/tree/history_reader.h"

namespace archivefs {
namespace {

constexpr size_t kExtentsPerComparison = 256;

Result<uint64_t> EpochOfFile(const Catalog& catalog, InodeId file) {
  if (IsInTree(file)) return kPresentEpoch;
  const Snapshot* const snapshot = catalog.snapshots.Named(SnapshotOf(file));
  if (snapshot == nullptr) return Refuse(ESTALE);
  return snapshot->epoch;
}

// Spares reading the extents of a file that has only been renamed, for example.
Result<bool> IsKnownToBeUnwritten(const Catalog& catalog, const Inode& older, const Inode& newer) {
  if (IdInTree(older.id) != IdInTree(newer.id) || older.stored != newer.stored) return false;
  const uint64_t earlier = TRY(EpochOfFile(catalog, older.id));
  const uint64_t later = TRY(EpochOfFile(catalog, newer.id));
  return !TRY(catalog.history().MayHaveLostExtents(IdInTree(older.id), earlier, later));
}

// Whether `move` takes the bytes of `from` to those of `to`.
bool MovesOnto(const ExtentMove& move, const Extent& from, const Extent& to) {
  return from.blob == move.source && to.blob == move.target &&
         move.ranges.BytesWithin(from.in_blob()) == from.length &&
         to.blob_start == move.target_start + move.ranges.BytesWithin({0, from.blob_start});
}

// Takes two extents of the same range of their files. While a compaction is between two batches,
// one may point to the new copy of the bytes and the other still to the old.
Result<bool> HaveSameBytes(const Catalog& catalog, const Extent& a, const Extent& b) {
  if (a.blob == b.blob) return a.blob_start == b.blob_start;
  return std::ranges::any_of(TRY(catalog.extents.UnfinishedMoves()), [&](const ExtentMove& move) {
    return MovesOnto(move, a, b) || MovesOnto(move, b, a);
  });
}

// Compares one batch of extents from `offset` on. Returns where to go on, or nothing if they
// differ. The two files may have the same bytes cut into different extents.
Result<std::optional<uint64_t>> CompareSomeExtents(const Catalog& catalog, const Inode& a,
                                                   const Inode& b, uint64_t offset) {
  const Range rest{offset, a.size - offset};
  const std::vector<Extent> left = TRY(catalog.extents.Within(a.id, rest, kExtentsPerComparison));
  const std::vector<Extent> right = TRY(catalog.extents.Within(b.id, rest, kExtentsPerComparison));
  if (left.empty() != right.empty()) return std::nullopt;
  if (left.empty()) return a.size;
  for (auto l = left.begin(), r = right.begin(); l != left.end() && r != right.end();) {
    const uint64_t start = std::max(offset, l->start);
    if (start != std::max(offset, r->start)) return std::nullopt;
    offset = std::min(l->end(), r->end());
    const Range piece{start, offset - start};
    if (!TRY(HaveSameBytes(catalog, l->Clip(piece), r->Clip(piece)))) return std::nullopt;
    if (l->end() == offset) ++l;
    if (r->end() == offset) ++r;
  }
  return offset;
}

Result<bool> HaveSameContents(MetaStore& meta, const Inode& older, const Inode& newer,
                              const OpContext& op) {
  if (S_ISLNK(older.mode)) {
    const MetaStore::ReadTxn catalog = meta.Lock();
    // InodeTable::Target takes the symlink for granted, and this one may have been purged.
    TRY(catalog->inodes.Get(newer.id));
    const std::string target = TRY(catalog->inodes.Target(older.id));
    return target == TRY(catalog->inodes.Target(newer.id));
  }
  if (!S_ISREG(older.mode) || TRY(IsKnownToBeUnwritten(*meta.Lock(), older, newer))) return true;
  std::optional<uint64_t> offset = 0;
  while (offset && *offset < older.size) {
    TRY(op.CheckCancelled());
    offset = TRY(CompareSomeExtents(*meta.Lock(), older, newer, *offset));
  }
  return offset.has_value();
}

Result<bool> HaveSameXattrs(MetaStore& meta, InodeId a, InodeId b) {
  const std::vector<std::string> names = TRY(meta.Lock()->inodes.XattrNames(a));
  if (names != TRY(meta.Lock()->inodes.XattrNames(b))) return false;
  for (const std::string& name : names) {
    const std::optional<std::string> value = TRY(meta.Lock()->inodes.FindXattr(a, name));
    if (value != TRY(meta.Lock()->inodes.FindXattr(b, name))) return false;
  }
  return true;
}

}  // namespace

Difference CompareInodes(const Inode& a, const Inode& b) {
  if ((a.mode & S_IFMT) != (b.mode & S_IFMT)) return Difference::kType;
  if (!S_ISDIR(a.mode)) {
    if (a.size != b.size || a.device != b.device) return Difference::kContents;
    if (a.mtime != b.mtime) return Difference::kModificationTime;
  }
  if (a.mode != b.mode) return Difference::kMode;
  if (a.uid != b.uid || a.gid != b.gid) return Difference::kOwner;
  return a.flags != b.flags ? Difference::kFlags : Difference::kNone;
}

Result<Difference> CompareFiles(MetaStore& meta, const Inode& older, const Inode& newer,
                                const OpContext& op) {
  const Difference in_inodes = CompareInodes(older, newer);
  if (in_inodes == Difference::kType || in_inodes == Difference::kContents) return in_inodes;
  if (!TRY(HaveSameContents(meta, older, newer, op))) return Difference::kContents;
  if (in_inodes != Difference::kNone && in_inodes != Difference::kFlags) return in_inodes;
  return TRY(HaveSameXattrs(meta, older.id, newer.id)) ? in_inodes : Difference::kXattrs;
}

}  // namespace archivefs
