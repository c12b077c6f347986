// The write path: appends to an open blob in the log, and adds an extent.
#pragma once

#include <array>
#include <atomic>
#include <condition_variable>
#include <mutex>
#include <optional>
#include <stop_token>

#include "pool/ledger.h"
#include "pool/space.h"

namespace archivefs {

struct WriteRequest {
  InodeId inode{};
  uint64_t offset = 0;
  Bytes data;
  bool keep_mtime = false;  // For a late write-back of mapped pages.
  bool may_wait = true;     // If not, a full log gives kLogFull, or a short count.
  std::stop_token stop;
};

// Thread-safe. Never touches a data disk.
class Writer {
 public:
  // `keeper` is the worker that drains the log.
  Writer(Ledger& ledger, BlobStore& store, Space& space, Clock& clock, Worker& keeper,
         Duration max_wait, Duration longest_queue);

  // Returns the number of bytes written, which is short only where an error would otherwise follow
  // a part of a write. kNoSpace if the pool could not destage them. A full log makes it wait, for
  // as long as the log keeps draining. EFBIG past the largest offset.
  Result<size_t> Write(const WriteRequest& request);

  // The file's last writer has closed it, so the next large file may follow it in its blob.
  void Finish(InodeId inode);

  // Closes every open blob, so that all that was written can be destaged.
  Status SealAll();

  // Fails the writes that wait for room, now and from now on.
  void Close();

  // For the keeper.
  bool has_waiters() const { return waiters_ > 0; }
  Instant last_write() const { return last_write_; }
  void NoteProgress();                  // The log has drained a little.
  void NoteStall(const Error& reason);  // It cannot drain for now.
  std::optional<Error> stall();

 private:
  // One open blob. Small writes share the first lane; a large file has one of the rest to itself.
  struct Lane {
    std::mutex mutex;
    std::optional<BlobId> blob;
    uint64_t length = 0;
    std::atomic<InodeId> owner{};
  };
  static constexpr size_t kLanes = 8;

  Result<size_t> WriteToLane(const WriteRequest& request, Lane& lane);
  Lane& ChooseLane(const WriteRequest& request);
  Result<size_t> WriteOnce(const WriteRequest& request);
  Result<size_t> WriteWhenRoom(const WriteRequest& request);
  Status Admit(const WriteRequest& request, Lane& lane, uint64_t size);
  Status Record(const WriteRequest& request, Lane& lane, const LogTail& tail);
  Status Seal(Lane& lane);

  Ledger& ledger_;
  BlobStore& store_;
  Space& space_;
  Clock& clock_;
  Worker& keeper_;
  const Duration stall_patience_;
  const Duration longest_queue_;
  std::array<Lane, kLanes> lanes_;
  std::atomic<uint64_t> admitted_ = 0;  // Bytes that passed the space check and have no extent yet.
  std::atomic<Instant> last_write_{};
  std::atomic<size_t> waiters_ = 0;

  std::mutex drain_mutex_;
  std::condition_variable_any drained_;
  uint64_t progress_ = 0;
  bool closed_ = false;
  std::optional<Error> stall_;
  Instant stalled_since_;
};

}  // namespace archivefs
