// Reads. One that needs a sleeping disk is parked in the pool, and answered from another thread.
#include <memory>
#include <utility>

#include "base/mutex.h"
#include "fuse/handlers.h"

namespace archivefs {
namespace {

// Connects a read's request with its answer and its interrupt callback. Another thread may answer a
// parked read even before Reader::Read has returned, and answering frees the request. So the
// callback is registered only if the read is still unanswered.
class PendingRead {
 public:
  explicit PendingRead(fuse_req_t request) : request_(request) {}

  void AllowInterrupt(Reader::Cancel cancel) {
    const MutexLock lock(mutex_);
    if (answered_) return;
    cancel_ = std::move(cancel);
    fuse_req_interrupt_func(request_, OnInterrupt, this);
  }

  void Answer(const Result<Bytes>& data) {
    {
      const MutexLock lock(mutex_);
      answered_ = true;
      // This waits for an OnInterrupt that is running.
      if (cancel_) fuse_req_interrupt_func(request_, nullptr, nullptr);
      cancel_ = nullptr;
    }
    if (data) {
      fuse_reply_buf(request_, AsText(*data).data(), data->size());
    } else {
      fuse_reply_err(request_, ToErrno(data.error()));  // The Reader has logged the error.
    }
  }

 private:
  // libfuse still uses the request after this returns, so the read is cancelled on another thread.
  // This must not take mutex_, which the thread that registers or removes the callback holds.
  static void OnInterrupt(fuse_req_t request, void* self) {
    FileSystem::Of(request).cancellations.Post(static_cast<PendingRead*>(self)->cancel_);
  }

  fuse_req_t request_;
  Mutex mutex_;
  bool answered_ GUARDED_BY(mutex_) = false;
  Reader::Cancel cancel_;  // Changes under mutex_, and only while OnInterrupt is not registered.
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
  const auto pending = std::make_shared<PendingRead>(request);
  Reader::Cancel cancel =
      fs.pool.reader().Read(read, [pending](const Result<Bytes>& data) { pending->Answer(data); });
  if (cancel) pending->AllowInterrupt(std::move(cancel));
}

}  // namespace

void AddReadHandlers(fuse_lowlevel_ops& handlers) { handlers.read = OnRead; }

}  // namespace archivefs
