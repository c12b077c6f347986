#include "fuse/kernel_cache.h"

#include <cerrno>
#include <utility>

namespace archivefs {

// The result of a notification is ignored. It fails only if the kernel no longer has the inode, and
// then nothing is cached.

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
    const ReaderLock lock(mutex_);
    if (stopped_) {
      fuse_reply_err(request, ENOTCONN);
    } else {
      answer();
    }
  });
}

void KernelCache::Stop() {
  const WriterLock lock(mutex_);
  stopped_ = true;
}

}  // namespace archivefs
