#include "pool/txn/tree_ranges.h"

#include <sys/stat.h>

#include <cerrno>
#include <vector>

#include "pool/txn/tree_walk.h"

namespace archivefs {
namespace {

constexpr uint64_t kMaxHeldWhileDropping = 32 * kMiB;

// How often a file is looked at again because compaction moved its bytes meanwhile.
constexpr int kMaxPassesOverFile = 8;

Status CollectFileRanges(MetaStore& meta, InodeId file, BlobRanges& ranges) {
  bool moved = true;
  for (int round = 0; moved && round < kMaxPassesOverFile; ++round) {
    moved = false;
    TRY(ForEachExtent(meta, file, kWholeFile, [&](const Extent& extent) -> Status {
      moved |= !TRY(ranges.Add(meta, extent.blob, extent.in_blob()));
      return {};
    }));
  }
  return {};
}

}  // namespace

Status CollectTreeRanges(MetaStore& meta, std::span<const InodeId> tops, const OpContext& op,
                         BlobRanges& ranges) {
  for (const InodeId top : tops) {
    Status walked = ForEachFile(
        meta, top, op, [&](const Inode& file) { return CollectFileRanges(meta, file.id, ranges); });
    if (walked) continue;
    if (walked.error().posix != ESTALE) return walked;
    if (TRY(meta.Lock()->inodes.Find(top))) {
      return Fail(Code::kNotFound, "a snapshot was deleted meanwhile; run the command again");
    }
  }
  return {};
}

std::map<GroupId, uint64_t> MissingByGroup(BlobStore& store, const BlobRanges& ranges) {
  std::map<GroupId, uint64_t> missing;
  for (const auto& [blob, part] : ranges.parts()) {
    if (const uint64_t bytes = ranges.Missing(store, blob).bytes()) {
      missing[part.group] += bytes;
    }
  }
  return missing;
}

uint64_t CacheSpaceFor(const BlobRanges::Part& part) {
  return part.bytes + part.bytes / 256 + 16 * kKiB;
}

uint64_t CachedOutsideRanges(BlobStore& store, const BlobRanges& ranges, BlobId blob) {
  const BlobRanges::Part& part = ranges.parts().at(blob);
  if (!part.cold || part.bytes == part.length) return 0;
  const uint64_t cached = part.length - store.Missing(blob, {0, part.length}).bytes();
  return SaturatingSub(cached + ranges.Missing(store, blob).bytes(), part.bytes);
}

uint64_t DropCachedOutsideRanges(BlobStore& store, const BlobRanges& ranges, BlobId blob) {
  const BlobRanges::Part& part = ranges.parts().at(blob);
  const uint64_t outside = CachedOutsideRanges(store, ranges, blob);
  if (outside == 0 || part.bytes > kMaxHeldWhileDropping) return 0;
  std::vector<std::pair<uint64_t, Buffer>> held;
  for (const Range& range : part.Ranges()) {
    Buffer buffer(range.length);
    if (!store.Read(blob, range.offset, buffer.span(), false)) continue;
    held.emplace_back(range.offset, std::move(buffer));
  }
  // The catalog marks a blob as cold just before that is committed. Until then the blob still
  // belongs to the log, and the store refuses to evict it.
  if (store.EvictPinned(blob) == 0) return 0;
  for (const auto& [offset, buffer] : held) store.Fill(blob, offset, buffer.span());
  return outside;
}

}  // namespace archivefs
