#include "pool/io/read_ahead.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "pool/runtime/process.h"

namespace archivefs {
namespace {

// A scan may prefetch kScanGrowth times what it has read, and at least kMinScanPrefetch. Once it
// has woken a group twice, it may prefetch at least kMinScanPrefetchAfterRewake, which is about
// what a group can read in the time of a spin-up.
constexpr uint64_t kScanGrowth = 16;
constexpr uint64_t kMinScanPrefetch = 64 * kMiB;
constexpr uint64_t kMinScanPrefetchAfterRewake = 4 * kGiB;

// With less room than this in the cache, no plan is made.
constexpr uint64_t kMinPrefetch = 512 * kKiB;

// How many extents a refill looks through for the first that is cold.
constexpr size_t kRefillExtents = 4096;

uint64_t SpinUpsOf(const Catalog& catalog, GroupId group) {
  uint64_t spin_ups = 0;
  for (const Disk& disk : catalog.disks.all()) {
    if (disk.group == group) spin_ups += disk.spin_ups;
  }
  return spin_ups;
}

// Returns whether the group has been spun up again since the stream last read from it.
bool NoteGroupUse(Stream& stream, GroupId group, uint64_t spin_ups) {
  const auto [state, is_new] = stream.groups.try_emplace(group);
  if (std::exchange(state->second.spin_ups, spin_ups) == spin_ups || is_new) return false;
  state->second.next_plan_at = 0;
  return true;
}

}  // namespace

// A waiter that reads nothing. It wakes the group, and starts a PrefetchJob there.
class ReadAhead::Refill final : public ColdReadQueue::Waiter {
 public:
  Refill(ReadAhead& owner, const ColdRange& at, PrefetchRequest request, WakeCause cause)
      : owner_(owner), at_(at), request_(std::move(request)), cause_(std::move(cause)) {}

  bool abandoned() const override { return false; }
  bool may_wake() const override { return true; }
  WakeCause cause() const override { return cause_; }
  void Fail(const Error& /*error*/) override {}

  std::optional<ColdRange> Serve(BlobFetcher& /*fetcher*/) override {
    owner_.Start(at_, request_);
    return std::nullopt;
  }

 private:
  ReadAhead& owner_;
  const ColdRange at_;
  const PrefetchRequest request_;
  const WakeCause cause_;
};

void ReadAhead::NoteMiss(const FileUse& use, uint32_t process) {
  const Instant now = clock_.Now();
  const MutexLock lock(tracker_.mutex);
  tracker_.streams.Open(use, process, now);
  tracker_.streams.Count(use, now);
}

void ReadAhead::NoteServed(const FileUse& use, const ColdRange& source) {
  std::optional<PrefetchRequest> request = Choose(use, source).value_or(std::nullopt);
  if (request) Start(source, std::move(*request));
}

void ReadAhead::NoteHit(const FileUse& use) {
  const Instant now = clock_.Now();
  MutexLock lock(tracker_.mutex);
  std::shared_ptr<Stream> stream = tracker_.streams.Count(use, now).in_file;
  if (!stream) return;
  if (use.range.end() == use.file_size) stream->wants_more = false;
  if (use.range.end() < stream->refill_at.value_or(UINT64_MAX)) return;
  stream->refill_at.reset();
  if (tracker_.RoomFor(*stream) < kMinPrefetch) return;
  for (auto& [group, state] : stream->groups) state.next_plan_at = 0;
  lock.unlock();
  // If this fails, the stream's next cache miss starts the prefetch.
  static_cast<void>(StartRefill(use, std::move(stream)));
}

Result<std::optional<PrefetchRequest>> ReadAhead::Choose(const FileUse& use,
                                                         const ColdRange& source) {
  const uint64_t spin_ups = SpinUpsOf(*meta_.Lock(), source.group);
  MutexLock lock(tracker_.mutex);
  const Streams::Found found = tracker_.streams.Find(use);
  if (found.in_file) NoteGroupUse(*found.in_file, source.group, spin_ups);
  if (found.in_blob) NoteGroupUse(*found.in_blob, source.group, spin_ups);
  Stream* const scan = found.of_process.get();
  if (scan != nullptr && NoteGroupUse(*scan, source.group, spin_ups))
    scan->woke_twice |= scan->files >= 2;
  const bool sequential = found.in_file && found.in_file->IsSequential();
  const bool reads_whole_blob = found.in_blob && found.in_blob->files >= kScanFiles;
  const uint64_t room = scan != nullptr ? tracker_.RoomFor(*scan) : 0;
  lock.unlock();

  std::optional<PrefetchRequest> request;
  if (scan != nullptr) request = TRY(ChooseScan(use, found.of_process));
  // A scan's plan also starts with the rest of the file. It is preferred if it reaches beyond the
  // end of the file.
  const uint64_t rest = use.file_size - use.range.end();
  if (sequential && (!request || rest >= std::min(request->bounds.bytes, room))) {
    return RestOfFile(use, found.in_file);
  }
  if (request || !reads_whole_blob) return request;
  return PrefetchRequest{
      .stream = found.in_blob, .bounds = {.bytes = kMaxBlobSize}, .in_blob = source};
}

Result<std::optional<PrefetchRequest>> ReadAhead::ChooseScan(const FileUse& use,
                                                             std::shared_ptr<Stream> scan) {
  MutexLock lock(tracker_.mutex);
  if (scan->files < (scan->woke_twice ? 2 : kScanFiles)) return std::nullopt;
  const InodeId known = scan->top;
  lock.unlock();
  const InodeId top = TRY(CommonAncestor(*meta_.Lock(), known, use.file));
  lock.lock();
  scan->top = top;
  // The root of the tree that is being read is unknown, so the plan stays below the common ancestor
  // of the files seen so far. A second wake-up shows that the tree is wider than that. The plan may
  // then cover the whole pool or snapshot, because reading too much costs less than a third
  // wake-up.
  const PrefetchPlanner::Bounds bounds{
      .file = use.file,
      .offset = use.range.end(),
      .top = scan->woke_twice ? IdInSnapshot(SnapshotOf(use.file), kRootInode) : top,
      .bytes = std::max(scan->bytes * kScanGrowth,
                        scan->woke_twice ? kMinScanPrefetchAfterRewake : kMinScanPrefetch),
      // Once the scan has read more than its share of the cache, an earlier file may be uncached
      // because it was read and then evicted. Looking back would fetch such files again for
      // nothing.
      .look_back = scan->bytes < tracker_.RoomFor(*scan)};
  return PrefetchRequest{std::move(scan), bounds};
}

PrefetchRequest ReadAhead::RestOfFile(const FileUse& use, std::shared_ptr<Stream> stream) {
  return {.stream = std::move(stream),
          .bounds = {use.file, use.range.end(), use.file, UINT64_MAX},
          .refills = true};
}

void ReadAhead::Start(const ColdRange& from, PrefetchRequest request) {
  const GroupId group = from.group;
  MutexLock lock(tracker_.mutex);
  Stream& stream = *request.stream;
  Stream::GroupState& state = stream.groups[group];
  const bool already_planned = !state.job.expired() || stream.bytes < state.next_plan_at;
  if (state.top == request.bounds.top && already_planned) return;
  request.bounds.bytes = std::min(request.bounds.bytes, tracker_.RoomFor(stream));
  if (request.bounds.bytes < kMinPrefetch) {
    stream.wants_more = request.refills;
    return;
  }
  stream.refill_at.reset();
  state.top = request.bounds.top;
  state.next_plan_at = 0;
  const auto job =
      std::make_shared<PrefetchJob>(meta_, store_, tracker_, group, std::move(request));
  state.job = job;
  lock.unlock();
  cold_reads_.AddIdleJob(from, job);
}

Status ReadAhead::StartRefill(const FileUse& use, std::shared_ptr<Stream> stream) {
  const ProcessIdentity process = processes_.ProcessOfThread(use.thread);
  if (IsAmongPrograms(process.program, config_.Get()->power.no_wake_programs)) return {};
  const Range rest{use.range.end(), use.file_size - use.range.end()};
  for (const Extent& extent : TRY(meta_.Lock()->extents.Within(use.file, rest, kRefillExtents))) {
    const RangeSet gaps = store_.Missing(extent.blob, extent.in_blob());
    if (gaps.empty()) continue;
    const std::optional<Blob> blob = TRY(meta_.Lock()->blobs.Find(extent.blob));
    if (!blob || !blob->cold()) continue;
    const WakeCause cause{"read-ahead", process.pid, use.uid, process.program, use.file};
    const ColdRange at{blob->group, blob->id, gaps.front()};
    cold_reads_.Wait(
        at, std::make_shared<Refill>(*this, at, RestOfFile(use, std::move(stream)), cause));
    break;
  }
  return {};
}

}  // namespace archivefs
