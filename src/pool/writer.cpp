#include "pool/writer.h"

#include <algorithm>
#include <cerrno>

namespace archivefs {
namespace {

// A write that is this long, or reaches this far, marks its file as large.
constexpr uint64_t kLargeWrite = 128 * kKiB;
constexpr uint64_t kLargeOffset = kMiB;

constexpr uint64_t kMaxAppend = kMiB;

// How long writers wait once the log is known to be unable to drain.
constexpr Duration kStallPatience = 30s;

// A waiting writer looks for room this often, as deletions make some too.
constexpr Duration kRoomPoll = 1s;

}  // namespace

Writer::Writer(Ledger& ledger, BlobStore& store, Space& space, Clock& clock, Worker& keeper,
               Duration max_wait, Duration longest_queue)
    : ledger_(ledger),
      store_(store),
      space_(space),
      clock_(clock),
      keeper_(keeper),
      stall_patience_(std::min(kStallPatience, max_wait)),
      longest_queue_(longest_queue) {}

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

Writer::Lane& Writer::ChooseLane(const WriteRequest& request) {
  const auto large_lanes = std::span(lanes_).subspan(1);
  for (Lane& lane : large_lanes) {
    if (lane.owner == request.inode) return lane;
  }
  if (request.data.size() < kLargeWrite && request.offset < kLargeOffset) return lanes_[0];
  for (Lane& lane : large_lanes) {
    InodeId nobody{};
    if (lane.owner.compare_exchange_strong(nobody, request.inode)) return lane;
  }
  return large_lanes[Raw(request.inode) % large_lanes.size()];
}

Result<size_t> Writer::WriteOnce(const WriteRequest& request) {
  Lane& lane = ChooseLane(request);
  const std::lock_guard lock(lane.mutex);
  Result<size_t> written = WriteToLane(request, lane);
  last_write_ = clock_.Now();
  return written;
}

Result<size_t> Writer::WriteToLane(const WriteRequest& request, Lane& lane) {
  WriteRequest part = request;
  part.data = request.data.first(
      std::min({request.data.size(), space_.blob_size() - lane.length, kMaxAppend}));
  TRY(Admit(request, lane, part.data.size()));
  ledger_.PassTurnstile();
  const Result<LogTail> tail = store_.Append(*lane.blob, part.data);
  if (!tail) {
    admitted_ -= part.data.size();
    if (lane.length == 0) store_.Remove(*std::exchange(lane.blob, std::nullopt));
    // When others have filled the cache disk, draining the log makes room too.
    const bool can_drain = tail.Is(Code::kNoSpace) && ledger_.Read()->blobs.logged_bytes() > 0;
    return can_drain ? Fail(Code::kLogFull, "{}", tail.error().message) : Fail(tail.error());
  }
  TRY(Record(part, lane, *tail));
  if (lane.length == space_.blob_size()) {
    TRY(Seal(lane));
    keeper_.Schedule(clock_.Now());
  }
  return part.data.size();
}

Status Writer::Admit(const WriteRequest& request, Lane& lane, uint64_t size) {
  Result<Ledger::Access> access = ledger_.Grow();
  if (access.Is(Code::kNoSpace) && ledger_.Read()->blobs.logged_bytes() > 0) {
    return Fail(Code::kLogFull, "{}", access.error().message);
  }
  Ledger::Access catalog = TRY(std::move(access));
  const auto fits = [&] {
    return request.data.size() + admitted_ <= space_.Totals(*catalog).available;
  };
  // Data that was shared counts as live until the commit after its deletion.
  if (!fits()) TRY(ledger_.Commit(catalog));
  if (!fits()) {
    keeper_.Schedule(clock_.Now());  // It looks whether others have freed space on the disks.
    return Fail(Code::kNoSpace, "the pool is full");
  }
  admitted_ += size;
  if (!lane.blob) lane.blob = catalog->blobs.NewId();
  return {};
}

Status Writer::Record(const WriteRequest& request, Lane& lane, const LogTail& tail) {
  const uint64_t size = request.data.size();
  const uint64_t blob_start = std::exchange(lane.length, tail.length);
  const Result<Ledger::Access> access = ledger_.Write();
  admitted_ -= size;
  if (!access) return Fail(access.error());
  Catalog& catalog = **access;
  const Timestamp now = ledger_.Now();
  std::optional<Inode> inode = TRY(catalog.inodes.Find(request.inode));
  const auto grow = [&](Blob& blob) {
    blob.length = tail.length;
    blob.tail_checksum = tail.checksum;
    if (inode) blob.live += size;
  };
  if (blob_start == 0) TRY(catalog.blobs.Insert({.id = *lane.blob, .created = now.seconds}));
  TRY(catalog.blobs.Modify(*lane.blob, grow));
  if (!inode) return Refuse(ESTALE);

  if (request.offset < inode->size) {
    inode->stored -= TRY(catalog.extents.Punch(inode->id, {request.offset, size}));
  }
  TRY(catalog.extents.Add({inode->id, request.offset, size, *lane.blob, blob_start}));
  inode->stored += size;
  inode->size = std::max(inode->size, request.offset + size);
  if (!request.keep_mtime) inode->mtime = inode->ctime = now;
  return catalog.inodes.Update(*inode);
}

Result<size_t> Writer::WriteWhenRoom(const WriteRequest& request) {
  ++waiters_;
  Result<size_t> written = Fail(Code::kLogFull, "the log is full");
  const Instant start = clock_.Now();
  Instant last_progress = start;
  std::unique_lock lock(drain_mutex_);
  while (written.Is(Code::kLogFull)) {
    const uint64_t seen = progress_;
    lock.unlock();
    keeper_.Hurry();
    lock.lock();
    const auto moved = [&] { return progress_ != seen || closed_; };
    if (clock_.WaitUntil(drained_, lock, clock_.Now() + kRoomPoll, request.stop, moved)) {
      last_progress = clock_.Now();
    }
    const bool closed = closed_;
    lock.unlock();
    if (request.stop.stop_requested()) {
      written = Fail(Code::kCancelled, "interrupted");
    } else {
      written = closed ? Fail(Code::kUnavailable, "the pool is closing") : WriteOnce(request);
    }
    lock.lock();
    if (!written.Is(Code::kLogFull)) break;
    if (stall_ && clock_.Now() >= stalled_since_ + stall_patience_) {
      written = Fail(stall_->code == Code::kNoSpace ? Code::kNoSpace : Code::kIo,
                     "the log is full: {}", stall_->message);
    } else if (clock_.Now() >= last_progress + longest_queue_) {
      written = Fail(Code::kTimedOut, "the log is full, and is not draining");
    }
  }
  --waiters_;
  return written;
}

void Writer::Finish(InodeId inode) {
  for (Lane& lane : lanes_) {
    InodeId expected = inode;
    lane.owner.compare_exchange_strong(expected, InodeId{});
  }
}

Status Writer::SealAll() {
  for (Lane& lane : lanes_) {
    const std::lock_guard lock(lane.mutex);
    TRY(Seal(lane));
  }
  return {};
}

Status Writer::Seal(Lane& lane) {
  if (!lane.blob) return {};
  const Ledger::Access catalog = TRY(ledger_.Write());
  TRY(catalog->blobs.Modify(*lane.blob, [](Blob& blob) { blob.state = BlobState::kSealed; }));
  store_.Seal(*std::exchange(lane.blob, std::nullopt));
  lane.length = 0;
  return {};
}

void Writer::NoteProgress() {
  const std::lock_guard lock(drain_mutex_);
  ++progress_;
  stall_.reset();
  drained_.notify_all();
}

void Writer::NoteStall(const Error& reason) {
  const std::lock_guard lock(drain_mutex_);
  if (!stall_) stalled_since_ = clock_.Now();
  stall_ = reason;
}

std::optional<Error> Writer::stall() {
  const std::lock_guard lock(drain_mutex_);
  return stall_;
}

void Writer::Close() {
  const std::lock_guard lock(drain_mutex_);
  closed_ = true;
  drained_.notify_all();
}

}  // namespace archivefs
