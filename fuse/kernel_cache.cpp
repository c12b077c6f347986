#include "fuse/kernel_cache.h"

#include <unistd.h>

#include <cerrno>
#include <future>
#include <memory>
#include <utility>

#include <fcntl.h>
#include <string>
#include "base/clock.h"
#include "base/descriptor.h"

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

void KernelCache::DropPagesSoon(InodeId id, Range range, std::function<void()> done) {
  threads_.Post([this, id, range, done = std::move(done)] {
    DropPages(id, range);
    const ReaderLock lock(mutex_);
    if (!stopped_) done();
  });
}

// The request for which the kernel waits may never be answered after Stop, and then only unmounting
// frees the thread. So the caller's own thread must not be the one that waits in the kernel.
void KernelCache::DropEntry(InodeId parent, std::string_view name) {
  static constexpr Duration kStopPoll = 100ms;
  const std::future<void> dropped = Start([this, parent, name = std::string(name)] {
    fuse_lowlevel_notify_inval_entry(session_, Raw(parent), name.c_str(), name.size());
    Invalidate(parent, kAllPages);
  });
  while (dropped.wait_for(kStopPoll) != std::future_status::ready && !IsStopped()) {
  }
}

// The lookup may need a lock whose holder waits for the sender of `request`, so it has a deadline.
void KernelCache::LookUpThen(Path path, fuse_req_t request, std::function<void()> answer) {
  static constexpr Duration kDeadline = 10s;
  threads_.Post([this, path = std::move(path), request, answer = std::move(answer)] {
    Start([path] {
      const Descriptor found(open(path.c_str(), O_PATH | O_NOFOLLOW | O_CLOEXEC));
    }).wait_for(kDeadline);
    Answer(request, answer);
  });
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
    Start([this, id, last_page] { DropPages(id, {last_page, 1}); }).wait_for(kAmpleTime);
    Answer(request, answer);
  });
}

std::future<void> KernelCache::Start(std::function<void()> task) {
  const auto packaged = std::make_shared<std::packaged_task<void()>>(std::move(task));
  std::future<void> ended = packaged->get_future();
  threads_.Post([packaged] { (*packaged)(); });
  return ended;
}

bool KernelCache::IsStopped() {
  const ReaderLock lock(mutex_);
  return stopped_;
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
