#include "pool/evict.h"

#include <sys/stat.h>

#include "pool/walk.h"

namespace archivefs {

Result<uint64_t> Evict(Pool& pool, InodeId top, const Task& task,
                       const std::function<void(InodeId)>& evicted) {
  // What has just come under a pin must stay too. A read-only pool keeps the pins that it has.
  if (pool.pins().Refresh(task).Is(Code::kCancelled)) TRY(task.Proceed());
  if (top == kRootInode) return pool.store().EvictAll();
  uint64_t freed = 0;
  TRY(WalkTree(pool.ledger(), top, [&](const Inode& inode, const std::string&) -> Status {
    TRY(task.Proceed());
    if (!S_ISREG(inode.mode)) return {};
    TRY(WalkExtents(pool.ledger(), inode.id, kWholeFile, [&](const Extent& extent) -> Status {
      freed += pool.store().Evict(extent.blob);
      return {};
    }));
    if (evicted) evicted(inode.id);
    return {};
  }));
  return freed;
}

}  // namespace archivefs
