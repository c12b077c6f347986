#pragma once

#include <array>
#include <atomic>
#include <condition_variable>
#include <optional>
#include <stop_token>

#include <functional>
#include "base/mutex.h"
#include "pool/disks/space_accounting.h"
#include "pool/txn/meta_store.h"

namespace archivefs {

struct WriteRequest {
  InodeId inode{};
  uint64_t offset = 0;
  Bytes data;
  bool keep_mtime = false;  // For a late write-back of mapped pages.
  bool may_wait = true;     // If not, a full log gives kLogFull, or a short count.
  std::stop_token stop;
  // If the write has already waited behind others, when it began to. That time counts against its
  // limits, so that a long queue of writes does not take a whole limit for each.
  Instant waiting_since = kNever;
};

// The write path. It appends the bytes to an open blob in the log, and adds an extent to the file.
// Thread-safe, and never touches a data disk.
class Writer {
 public:
  struct WaitLimits {
    Duration max_wait;
    Duration longest_queue;  // See DiskManager::longest_queue.
  };

  // `destage_task` is scheduled when a blob fills or a writer waits for room. `limits` is asked
  // each time, since a reload can change them.
  Writer(MetaStore& meta, BlobStore& store, SpaceAccounting& space, Clock& clock,
         BackgroundTask& destage_task, std::function<WaitLimits()> limits);

  // Returns the number of bytes written, which is short only if an error follows a part of the
  // write. Fails with kNoSpace if the data disks could not take the bytes, and with EFBIG past the
  // largest offset. If the log is full it waits, for as long as the log keeps draining.
  Result<size_t> Write(const WriteRequest& request);

  // How many bytes the log could take now. It is an estimate.
  uint64_t log_room() const;

  // Call this when a file's last writer has closed it. The next large file may then use its open
  // blob.
  void Finish(InodeId inode);

  // Closes every open blob, so that all that was written can be destaged.
  Status SealAll();

  // Fails the writes that wait for room, now and from now on.
  void Close();

  // SpaceAccounting::Totals, but with nothing available while the log has found no room, as when
  // the room is on a disk that is out of use. The caller holds the MetaStore's lock.
  SpaceTotals Space(const Catalog& catalog);

  // The Destager and the DestageScheduler use these.
  bool has_waiters() const { return waiters_ > 0; }
  Instant last_write() const { return last_write_; }
  void NoteProgress();                  // The log has drained a little.
  void NoteStall(const Error& reason);  // The log cannot drain for now.
  std::optional<Error> stall();

 private:
  // A blob that is being filled. Small files share the first of open_blobs_. A large file gets one
  // of the others to itself if one is free, so that its bytes stay contiguous.
  struct OpenBlob {
    Mutex mutex;
    std::optional<BlobId> blob GUARDED_BY(mutex);
    uint64_t length GUARDED_BY(mutex) = 0;
    std::atomic<InodeId> owner{};
  };
  static constexpr size_t kOpenBlobs = 8;

  Result<size_t> Append(const WriteRequest& request, OpenBlob& open_blob) REQUIRES(open_blob.mutex);
  OpenBlob& ChooseOpenBlob(const WriteRequest& request);
  Result<size_t> WriteOnce(const WriteRequest& request);
  Result<size_t> WriteWhenRoom(const WriteRequest& request);
  Status Admit(const WriteRequest& request, OpenBlob& open_blob, uint64_t size)
      REQUIRES(open_blob.mutex);
  Status Record(const WriteRequest& request, OpenBlob& open_blob, const LogTail& tail)
      REQUIRES(open_blob.mutex);
  Status Seal(OpenBlob& open_blob) REQUIRES(open_blob.mutex);

  MetaStore& meta_;
  BlobStore& store_;
  SpaceAccounting& space_;
  Clock& clock_;
  BackgroundTask& destage_task_;
  const std::function<WaitLimits()> limits_;
  std::array<OpenBlob, kOpenBlobs> open_blobs_;
  std::atomic<uint64_t> admitted_ = 0;  // Bytes that passed the space check and have no extent yet.
  std::atomic<uint64_t> admitted_blobs_ = 0;  // New blobs that passed it and have no row yet.
  std::atomic<Instant> last_write_{};
  std::atomic<size_t> waiters_ = 0;

  Mutex drain_mutex_;
  std::condition_variable_any drained_;
  uint64_t progress_ GUARDED_BY(drain_mutex_) = 0;
  Instant last_progress_ GUARDED_BY(drain_mutex_){};
  bool closed_ GUARDED_BY(drain_mutex_) = false;
  std::optional<Error> stall_ GUARDED_BY(drain_mutex_);
  Instant stalled_since_ GUARDED_BY(drain_mutex_);
};

}  // namespace archivefs
