#include "fuse/kernel_cache.h"

#include <unistd.h>

#include <cerrno>
#include <future>
#include <memory>
#include <utility>

#include "base/clock.h"

namespace archivefs {

// The result of a notification is ignored. It fails only if the kernel no longer has the inode, and
// then nothing is cached.

void KernelCache::DropAttributes(InodeId id) {
  fuse_lowlevel_notify_inval_inode(session_, Raw(id), -1, 0);
}

void KernelCache::Invalidate(InodeId id, Range range) {
  fuse_lowlevel_notify_inval_inode(session_, Raw(id), static_cast<off_t>(range.offset),
                                   static_cast<off_t>(range.length));
}

// The kernel would wait for the busy pages too, but there the thread could not be killed.
void KernelCache::DropPages(InodeId id, Range range) {
  busy_pages_.Await(id, range);
  Invalidate(id, range);
}

void KernelCache::DropIdlePages(InodeId id) {
  for (const Range& idle : RangeSet{kAllPages}.Without(busy_pages_.Of(id))) Invalidate(id, idle);
}

void KernelCache::DropAllPagesThen(InodeId id, fuse_req_t request, std::function<void()> answer) {
  const auto killable = std::make_shared<KillableRequest>(kill_watch_, request);
  killable->OnKill([request, weak = std::weak_ptr(killable)] {
    const std::shared_ptr<KillableRequest> waiting = weak.lock();
    if (waiting && waiting->Claim()) fuse_reply_err(request, EINTR);
  });
  threads_.Post([this, id, request, killable, answer = std::move(answer)] {
    DropPages(id, kAllPages);
    if (killable->Claim()) Answer(request, answer);
  });
}

void KernelCache::DropPagesThen(InodeId id, Range range, fuse_req_t request,
                                std::function<void()> answer) {
  threads_.Post([this, id, range, request, answer = std::move(answer)] {
    DropPages(id, range);
    Answer(request, answer);
  });
}

// Until the answer, the kernel keeps the write's last page locked if it has only a part of that
// page. Such a page is served to nobody, but dropping it would wait for the answer. The daemon
// cannot tell which case it is in, so it answers when the drop has ended or has had ample time to.
void KernelCache::DropRefusedBytesThen(InodeId id, Range range, fuse_req_t request,
                                       std::function<void()> answer) {
  static constexpr Duration kAmpleTime = 100ms;
  threads_.Post([this, id, range, request, answer = std::move(answer)] {
    const uint64_t last_page = RoundDown(range.end() - 1, static_cast<uint64_t>(getpagesize()));
    if (last_page > range.offset) DropPages(id, {range.offset, last_page - range.offset});
    const auto dropped = std::make_shared<std::promise<void>>();
    const std::future<void> ended = dropped->get_future();
    threads_.Post([this, id, last_page, dropped] {
      DropPages(id, {last_page, 1});
      dropped->set_value();
    });
    ended.wait_for(kAmpleTime);
    Answer(request, answer);
  });
}

void KernelCache::Answer(fuse_req_t request, const std::function<void()>& answer) {
  const ReaderLock lock(mutex_);
  if (stopped_) {
    fuse_reply_err(request, ENOTCONN);
  } else {
    answer();
  }
}

void KernelCache::Stop() {
  const WriterLock lock(mutex_);
  stopped_ = true;
}

}  // namespace archivefs
