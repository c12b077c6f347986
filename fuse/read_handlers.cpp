// Reads. One that needs a sleeping disk is parked in the pool, and answered from another thread.
#include <memory>
#include <utility>

#include "base/mutex.h"
#include "fuse/handlers.h"

namespace archivefs {
namespace {

// Another thread may answer a parked read even before Reader::Read has returned, and answering
// frees the request.
class PendingRead {
 public:
  PendingRead(FileSystem& fs, fuse_req_t request)
      : fs_(fs), request_(request), killable_(fs.kill_watch, request) {}

  void NoteParked(const ReadRequest& read, Reader::Cancel cancel) {
    killable_.OnKill(std::move(cancel));
    const MutexLock lock(mutex_);
    if (!answered_) busy_ = fs_.kernel_cache.busy_pages().Add(read.inode, {read.offset, read.size});
  }

  void Answer(const Result<Bytes>& data) {
    killable_.Claim();
    if (data) {
      fuse_reply_buf(request_, AsText(*data).data(), data->size());
    } else {
      fuse_reply_err(request_, ToErrno(data.error()));  // The Reader has logged the error.
    }
    const MutexLock lock(mutex_);
    answered_ = true;
    busy_.reset();
  }

 private:
  FileSystem& fs_;
  fuse_req_t request_;
  KillableRequest killable_;
  Mutex mutex_;
  bool answered_ GUARDED_BY(mutex_) = false;
  BusyPages::Mark busy_ GUARDED_BY(mutex_);
};

void OnRead(fuse_req_t request, fuse_ino_t file, size_t size, off_t offset,
            fuse_file_info* /*handle*/) {
  FileSystem& fs = FileSystem::Of(request);
  fs.open_files.NoteCachedPages(InodeId{file});
  const fuse_ctx* caller = fuse_req_ctx(request);
  const ReadRequest read{.inode = InodeId{file},
                         .offset = static_cast<uint64_t>(offset),
                         .size = size,
                         .pid = static_cast<uint32_t>(caller->pid),
                         .uid = caller->uid};
  const auto pending = std::make_shared<PendingRead>(fs, request);
  Reader::Cancel cancel =
      fs.pool.reader().Read(read, [pending](const Result<Bytes>& data) { pending->Answer(data); });
  if (cancel) pending->NoteParked(read, std::move(cancel));
}

}  // namespace

void AddReadHandlers(fuse_lowlevel_ops& handlers) { handlers.read = OnRead; }

}  // namespace archivefs
