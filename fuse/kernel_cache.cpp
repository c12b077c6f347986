#include "fuse/kernel_cache.h"

#include <cerrno>
#include <mutex>
#include <utility>

namespace archivefs {

// Both notices fail only if the kernel no longer has the inode, which is as good.

void KernelCache::DropAttributes(InodeId id) {
  fuse_lowlevel_notify_inval_inode(session_, Raw(id), -1, 0);
}

void KernelCache::DropPages(InodeId id, Range range) {
  fuse_lowlevel_notify_inval_inode(session_, Raw(id), static_cast<off_t>(range.offset),
                                   static_cast<off_t>(range.length));
}

void KernelCache::DropPagesThen(InodeId id, Range range, fuse_req_t request,
                                std::function<void()> answer) {
  threads_.Post([this, id, range, request, answer = std::move(answer)] {
    DropPages(id, range);
    const std::shared_lock lock(mutex_);
    if (stopped_) {
      fuse_reply_err(request, ENOTCONN);
    } else {
      answer();
    }
  });
}

void KernelCache::Stop() {
  const std::lock_guard lock(mutex_);
  stopped_ = true;
}

}  // namespace archivefs
