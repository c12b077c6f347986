#include "pool/io/evict.h"

#include "pool/txn/tree_walk.h"

namespace archivefs {

Result<uint64_t> Evict(MetaStore& meta, BlobStore& store, PinManager& pins, InodeId top,
                       const OpContext& op, const std::function<void(InodeId)>& evicted) {
  // Files that have just been moved below a pin must stay too. If the refresh fails because the
  // pool is read-only, the blobs that were pinned before stay.
  if (pins.Refresh(op).Is(Code::kCancelled)) TRY(op.CheckCancelled());
  if (top == kRootInode) return store.EvictAll();
  uint64_t freed = 0;
  TRY(ForEachFile(meta, top, op, [&](const Inode& file) -> Status {
    TRY(ForEachExtent(meta, file.id, kWholeFile, [&](const Extent& extent) -> Status {
      freed += store.Evict(extent.blob);
      return {};
    }));
    if (evicted) evicted(file.id);
    return {};
  }));
  return freed;
}

}  // namespace archivefs
