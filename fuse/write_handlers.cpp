// Write requests, of three kinds: cached writes, direct writes that bypass the page cache, and the
// write-back of a shared mapping.
#include <fcntl.h>

#include <memory>
#include <optional>
#include <stop_token>

#include <cerrno>
#include "fuse/handlers.h"
#include "pool/posix/attributes.h"

namespace archivefs {
namespace {

// One write request, without its bytes.
class IncomingWrite {
 public:
  IncomingWrite(fuse_req_t request, InodeId file, Range range, const fuse_file_info* handle)
      : fs_(FileSystem::Of(request)),
        request_(request),
        file_(file),
        offset_(range.offset),
        size_(range.length),
        is_write_back_(handle->writepage != 0),
        is_direct_(!is_write_back_ && KindOf(handle) == HandleKind::kDirect),
        is_synchronous_((handle->flags & O_DSYNC) != 0) {}

  // Does the part of the write that must happen at once, even if the data then has to wait for room
  // in the log.
  Status Prepare() const {
    if (is_write_back_) {
      // The mtime is set when the pages arrive. If it were set after a wait, it could replace a
      // time that the user has set meanwhile.
      const MutexLock lock(fs_.mtime_mutex);
      if (fs_.open_files.IsMtimePinned(file_)) return {};
      TRY(SetAttributes(fs_.meta, file_, {.mtime = kTimeOfChange}));
    } else if (!is_direct_) {
      fs_.open_files.NoteCachedPages(file_);
    } else if (TRY(DropPrivileges(fs_.meta, CallerOf(request_), file_))) {
      // The kernel clears setuid bits and capabilities only for cached writes. Here the daemon has
      // cleared them, so the kernel's cached mode is stale.
      fs_.kernel_cache.DropAttributes(file_);
    }
    return {};
  }

  // Goes on from where the last attempt ended. Without `waiting_since` it does not wait for room,
  // but fails with kLogFull.
  Result<size_t> Attempt(Bytes data, std::optional<Instant> waiting_since = {},
                         const std::stop_token& stop = {}) {
    if (is_direct_) fs_.open_files.BeginDirectWrite(file_, offset_, data);
    Status status;
    while (status && done_ < data.size()) {
      status = WriteSome({.inode = file_,
                          .offset = offset_ + done_,
                          .data = data.subspan(done_),
                          .keep_mtime = is_write_back_,
                          .may_wait = waiting_since.has_value(),
                          .stop = stop,
                          .waiting_since = waiting_since.value_or(kNever)});
    }
    if (is_direct_) left_stale_pages_ = !fs_.open_files.TryEndDirectWrite(file_, done_);
    TRY(status);
    return done_;
  }

  // Call this before the write is left to wait.
  void MarkPagesBusy() {
    if (!is_direct_) busy_ = fs_.kernel_cache.busy_pages().Add(file_, {offset_, size_});
  }

  void Answer(Result<size_t> written) {
    busy_.reset();
    // An error after a part of the write gives a short count. But the kernel treats a short
    // write-back as complete, so that has to stay an error.
    if (done_ > 0 && !is_write_back_) written = done_;
    if (is_write_back_ && !written && ToErrno(written.error()) == EPERM)
      return RefuseStores(written);
    if (!is_direct_ && !is_write_back_ && done_ < size_) {
      return fs_.kernel_cache.DropRefusedBytesThen(file_, {offset_ + done_, size_ - done_},
                                                   request_, [*this, written] { Reply(written); });
    }
    if (!left_stale_pages_) return Reply(written);
    fs_.kernel_cache.DropPagesThen(file_, {offset_, done_}, request_, [*this, written] {
      fs_.open_files.EndDirectWrite(file_);
      Reply(written);
    });
  }

 private:
  // The kernel marks the pages of a failed write-back as clean, and would go on serving the stores
  // that a protected file has refused. It cannot drop those pages before it has the answer.
  // Until they are gone the file counts as mapped, so that a new handle does not keep them.
  void RefuseStores(const Result<size_t>& refusal) const {
    const HandleKind kind = fs_.open_files.Open(file_, O_RDWR, /*may_be_direct=*/false);
    Reply(refusal);
    fs_.kernel_cache.DropPagesSoon(file_, {offset_, size_}, [&fs = fs_, file = file_, kind] {
      if (fs.open_files.Release(file, kind)) fs.pool.writer().Finish(file);
    });
  }

  Status WriteSome(const WriteRequest& part) {
    const size_t written = TRY(fs_.pool.writer().Write(part));
    if (is_write_back_) TRY(RedoDirectWrite(part, written));
    done_ += written;
    return {};
  }

  // A write-back may just have overwritten a direct write in progress with older bytes from a dirty
  // page. This writes the overlapping part of the direct write again.
  Status RedoDirectWrite(WriteRequest write, size_t length) const {
    const auto patch = fs_.open_files.DirectWriteWithin(file_, {write.offset, length});
    if (!patch) return {};
    write.offset = patch->offset;
    write.data = AsBytes(patch->data);
    while (!write.data.empty()) {
      const size_t written = TRY(fs_.pool.writer().Write(write));
      write.offset += written;
      write.data = write.data.subspan(written);
    }
    return {};
  }

  void Reply(const Result<size_t>& written) const {
    if (!written) return ReplyError(request_, written.error());
    // For O_SYNC, the kernel sends an fsync after a cached write, but not after a direct one.
    ReplyWritten(request_, *written, is_direct_ && is_synchronous_);
  }

  FileSystem& fs_;
  fuse_req_t request_;
  InodeId file_;
  uint64_t offset_;
  size_t size_;
  bool is_write_back_;
  bool is_direct_;
  bool is_synchronous_;
  size_t done_ = 0;
  bool left_stale_pages_ = false;
  BusyPages::Mark busy_;
};

void OnWrite(fuse_req_t request, fuse_ino_t file, const char* bytes, size_t size, off_t offset,
             fuse_file_info* handle) {
  FileSystem& fs = FileSystem::Of(request);
  IncomingWrite write(request, InodeId{file}, {static_cast<uint64_t>(offset), size}, handle);
  if (const Status prepared = write.Prepare(); !prepared)
    return write.Answer(Fail(prepared.error()));
  const Bytes data = AsBytes({bytes, size});
  // A write may overtake those that wait only if it takes no room from them.
  const uint64_t ahead = fs.blocked_writes.bytes();
  if (ahead == 0 || ahead + size <= fs.pool.writer().log_room()) {
    const Result<size_t> written = write.Attempt(data);
    if (!written.Is(Code::kLogFull)) return write.Answer(written);
  }
  const auto waiting = std::make_shared<IncomingWrite>(write);
  waiting->MarkPagesBusy();
  fs.blocked_writes.Add(
      request, data,
      [waiting](Bytes copy, Instant since, const std::stop_token& stop) {
        return waiting->Attempt(copy, since, stop);
      },
      [waiting](const Result<size_t>& result) { waiting->Answer(result); });
}

}  // namespace

void AddWriteHandlers(fuse_lowlevel_ops& handlers) { handlers.write = OnWrite; }

}  // namespace archivefs
