#include "pool/io/writer.h"

#include <algorithm>
#include <cerrno>
#include <span>

#include "cache/log_limit.h"
#include "pool/posix/protection.h"

namespace archivefs {
namespace {

// A write that is this long, or reaches this far, marks its file as large.
constexpr uint64_t kLargeWrite = 128 * kKiB;
constexpr uint64_t kLargeOffset = kMiB;

constexpr uint64_t kMaxAppend = kMiB;

// One append replaces at most this many extents, which bounds the time that Record holds the lock.
constexpr size_t kMaxExtentsReplaced = 512;

// How long writers wait once the log is known to be unable to drain.
constexpr Duration kStallTimeout = 30s;

// A waiting writer looks for room this often, as deletions make some too.
constexpr Duration kRoomPoll = 1s;

// How much of a write, from its start, one append may take.
Result<uint64_t> AppendableLength(const Catalog& catalog, const WriteRequest& request) {
  TRY(CheckMayWrite(TRY(catalog.inodes.Get(request.inode)), request.offset));
  return catalog.extents.LengthOfFirst(request.inode, {request.offset, request.data.size()},
                                       kMaxExtentsReplaced);
}

}  // namespace

Writer::Writer(MetaStore& meta, BlobStore& store, SpaceAccounting& space, Clock& clock,
               BackgroundTask& destage_task, std::function<WaitLimits()> limits)
    : meta_(meta),
      store_(store),
      space_(space),
      clock_(clock),
      destage_task_(destage_task),
      limits_(std::move(limits)) {}

Result<size_t> Writer::Write(const WriteRequest& request) {
  if (request.offset > kWholeFile.end() - request.data.size()) return Refuse(EFBIG);
  WriteRequest rest = request;
  while (!rest.data.empty()) {
    Result<size_t> written = WriteOnce(rest);
    const bool begun = rest.offset > request.offset;
    if (written.Is(Code::kLogFull) && request.may_wait) written = WriteWhenRoom(rest);
    if (!written && !begun) return written;
    if (!written) break;
    rest.offset += *written;
    rest.data = rest.data.subspan(*written);
  }
  return request.data.size() - rest.data.size();
}

Writer::OpenBlob& Writer::ChooseOpenBlob(const WriteRequest& request) {
  const auto for_large_files = std::span(open_blobs_).subspan(1);
  for (OpenBlob& open_blob : for_large_files) {
    if (open_blob.owner == request.inode) return open_blob;
  }
  if (request.data.size() < kLargeWrite && request.offset < kLargeOffset) return open_blobs_[0];
  for (OpenBlob& open_blob : for_large_files) {
    InodeId nobody{};
    if (open_blob.owner.compare_exchange_strong(nobody, request.inode)) return open_blob;
  }
  return for_large_files[Raw(request.inode) % for_large_files.size()];
}

Result<size_t> Writer::WriteOnce(const WriteRequest& request) {
  OpenBlob& open_blob = ChooseOpenBlob(request);
  const MutexLock lock(open_blob.mutex);
  Result<size_t> written = Append(request, open_blob);
  last_write_ = clock_.Now();
  return written;
}

Result<size_t> Writer::Append(const WriteRequest& request, OpenBlob& open_blob) {
  const uint64_t blob_size = space_.blob_size();
  // A reload may have made blobs smaller.
  if (open_blob.length >= blob_size) TRY(Seal(open_blob));
  WriteRequest part = request;
  part.data =
      request.data.first(std::min({request.data.size(), blob_size - open_blob.length, kMaxAppend}));
  part.data = part.data.first(TRY(AppendableLength(*meta_.Lock(), part)));
  TRY(Admit(request, open_blob, part.data.size()));
  const Result<LogTail> tail = store_.Append(*open_blob.blob, part.data);
  if (!tail) {
    admitted_ -= part.data.size();
    if (open_blob.length == 0) {
      --admitted_blobs_;
      store_.Remove(*std::exchange(open_blob.blob, std::nullopt));
    }
    // When others have filled the cache disk, draining the log makes room too.
    const bool can_drain = tail.Is(Code::kNoSpace) && meta_.Lock()->blobs.logged_bytes() > 0;
    return can_drain ? Fail(Code::kLogFull, "{}", tail.error().message) : Fail(tail.error());
  }
  TRY(Record(part, open_blob, *tail));
  if (open_blob.length == blob_size) {
    TRY(Seal(open_blob));
    destage_task_.Schedule(clock_.Now());
  }
  return part.data.size();
}

Status Writer::Admit(const WriteRequest& request, OpenBlob& open_blob, uint64_t size) {
  Result<MetaStore::Txn> txn = meta_.LockForInsert();
  if (txn.Is(Code::kNoSpace) && meta_.Lock()->blobs.logged_bytes() > 0) {
    return Fail(Code::kLogFull, "{}", txn.error().message);
  }
  MetaStore::Txn catalog = TRY(std::move(txn));
  const auto needed = [&] { return request.data.size() + admitted_; };
  const bool needs_blob = !open_blob.blob;
  const auto has_inodes = [&] {
    return !needs_blob || space_.HasInodesForBlobs(*catalog, admitted_blobs_ + 1);
  };
  const auto fits = [&] {
    return has_inodes() && needed() <= space_.Totals(*catalog).available_now;
  };
  // A commit drops the blobs that have died, which may free space.
  if (!fits()) TRY(meta_.Commit(catalog));
  if (!fits() && catalog->blobs.held_bytes() > 0 &&
      (!has_inodes() || needed() <= space_.Totals(*catalog).available)) {
    // Accepting the write now could deadlock. The room is held by the recovery point, which cannot
    // advance until the whole log, with this write in it, has found room on the data disks.
    return Fail(Code::kLogFull, "the recovery point still holds the space of deleted files");
  }
  if (!fits()) {
    // The destage task checks whether other programs have freed space on the disks.
    destage_task_.Schedule(clock_.Now());
    return PoolIsFull(*catalog);
  }
  admitted_ += size;
  if (!needs_blob) return {};
  open_blob.blob = catalog->blobs.NewId();
  ++admitted_blobs_;
  return {};
}

Status Writer::Record(const WriteRequest& request, OpenBlob& open_blob, const LogTail& tail) {
  const uint64_t size = request.data.size();
  const uint64_t blob_start = std::exchange(open_blob.length, tail.length);
  const Result<MetaStore::Txn> txn = meta_.LockForUpdate();
  admitted_ -= size;
  if (blob_start == 0) --admitted_blobs_;
  if (!txn) return Fail(txn.error());
  Catalog& catalog = **txn;
  const Timestamp now = meta_.Now();
  std::optional<Inode> inode = TRY(catalog.inodes.Find(request.inode));
  // The file may have been purged or protected since the write was admitted. The bytes are in the
  // blob by now, and then stay dead.
  const Status allowed = inode ? CheckMayWrite(*inode, request.offset) : Refuse(ESTALE);
  const auto grow = [&](Blob& blob) {
    blob.length = tail.length;
    blob.tail_checksum = tail.checksum;
    if (allowed) blob.live += size;
  };
  if (blob_start == 0) TRY(catalog.blobs.Insert({.id = *open_blob.blob, .created = now.seconds}));
  TRY(catalog.blobs.Modify(*open_blob.blob, grow));
  TRY(allowed);

  // A truncation that is under way leaves extents past the end of the file.
  if (request.offset < inode->size || !TRY(catalog.extents.DeferredPunches(inode->id)).empty()) {
    inode->stored -= TRY(catalog.extents.Punch(inode->id, {request.offset, size}));
  }
  TRY(catalog.extents.Add({inode->id, request.offset, size, *open_blob.blob, blob_start}));
  inode->stored += size;
  inode->size = std::max(inode->size, request.offset + size);
  if (!request.keep_mtime) inode->mtime = inode->ctime = now;
  return catalog.inodes.Update(*inode);
}

Result<size_t> Writer::WriteWhenRoom(const WriteRequest& request) {
  ++waiters_;
  Result<size_t> written = Fail(Code::kLogFull, "the log is full");
  const Instant start = std::min(request.waiting_since, clock_.Now());
  Instant next_look = start + kRoomPoll;
  MutexLock lock(drain_mutex_);
  while (written.Is(Code::kLogFull)) {
    const uint64_t seen = progress_;
    lock.unlock();
    destage_task_.RunNow();
    lock.lock();
    const auto progressed_or_closed = [&] {
      drain_mutex_.AssertHeld();
      return progress_ != seen || closed_;
    };
    clock_.WaitUntil(drained_, lock, next_look, request.stop, progressed_or_closed);
    next_look = clock_.Now() + kRoomPoll;
    const bool closed = closed_;
    lock.unlock();
    if (request.stop.stop_requested()) {
      written = Fail(Code::kCancelled, "interrupted");
    } else {
      written = closed ? Fail(Code::kUnavailable, "the pool is closing") : WriteOnce(request);
    }
    const WaitLimits limits = limits_();
    lock.lock();
    if (!written.Is(Code::kLogFull)) break;
    if (stall_ && clock_.Now() >= stalled_since_ + std::min(kStallTimeout, limits.max_wait)) {
      written = Fail(stall_->code == Code::kNoSpace ? Code::kNoSpace : Code::kIo,
                     "the log is full: {}", stall_->message);
    } else if (clock_.Now() >= std::max(start, last_progress_) + limits.longest_queue) {
      written = Fail(Code::kTimedOut, "the log is full, and is not draining");
    }
  }
  --waiters_;
  return written;
}

uint64_t Writer::log_room() const { return LogRoom(store_.usage()); }

void Writer::Finish(InodeId inode) {
  for (OpenBlob& open_blob : open_blobs_) {
    InodeId expected = inode;
    open_blob.owner.compare_exchange_strong(expected, InodeId{});
  }
}

Status Writer::SealAll() {
  for (OpenBlob& open_blob : open_blobs_) {
    const MutexLock lock(open_blob.mutex);
    TRY(Seal(open_blob));
  }
  return {};
}

Status Writer::Seal(OpenBlob& open_blob) {
  if (!open_blob.blob) return {};
  const MetaStore::Txn catalog = TRY(meta_.LockForUpdate());
  TRY(catalog->blobs.Modify(*open_blob.blob, [](Blob& blob) { blob.state = BlobState::kSealed; }));
  store_.Seal(*std::exchange(open_blob.blob, std::nullopt));
  open_blob.length = 0;
  return {};
}

SpaceTotals Writer::Space(const Catalog& catalog) {
  const SpaceTotals totals = space_.Totals(catalog);
  const std::optional<Error> stalled = stall();
  const bool is_full =
      stalled && stalled->code == Code::kNoSpace && catalog.blobs.logged_bytes() > 0;
  return is_full ? SpaceTotals{.total = totals.total} : totals;
}

void Writer::NoteProgress() {
  const MutexLock lock(drain_mutex_);
  ++progress_;
  last_progress_ = clock_.Now();
  stall_.reset();
  drained_.notify_all();
}

void Writer::NoteStall(const Error& reason) {
  const MutexLock lock(drain_mutex_);
  if (!stall_) stalled_since_ = clock_.Now();
  stall_ = reason;
}

std::optional<Error> Writer::stall() {
  const MutexLock lock(drain_mutex_);
  return stall_;
}

void Writer::Close() {
  const MutexLock lock(drain_mutex_);
  closed_ = true;
  drained_.notify_all();
}

}  // namespace archivefs
