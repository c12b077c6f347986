#include "pool/read_ahead.h"

#include <algorithm>
#include <utility>

#include "pool/process.h"
#include "pool/read_ahead_errand.h"

namespace archivefs {
namespace {

// A scan gets this many times what it has read, and at least the first amount. Once it has had to
// start a group again it gets the second: about what a group can read in the time of a spin-up.
constexpr uint64_t kScanGrowth = 16;
constexpr uint64_t kLeastForScan = 64 * kMiB;
constexpr uint64_t kLeastAfterRewake = 4 * kGiB;

// Less room than this is not worth a forecast.
constexpr uint64_t kLeastForecast = 512 * kKiB;

// How many extents a refill looks through for the first that is cold.
constexpr size_t kRefillExtents = 4096;

uint64_t SpinUpsOf(const Catalog& catalog, GroupId group) {
  uint64_t spin_ups = 0;
  for (const Disk& disk : catalog.disks.all()) {
    if (disk.group == group) spin_ups += disk.spin_ups;
  }
  return spin_ups;
}

// Returns whether the group has started since the stream was last there.
bool NoteStay(Stream& stream, GroupId group, uint64_t spin_ups) {
  const auto [stay, is_new] = stream.stays.try_emplace(group);
  if (std::exchange(stay->second.spin_ups, spin_ups) == spin_ups || is_new) return false;
  stay->second.next_forecast = 0;
  return true;
}

}  // namespace

// Waits for a group like a read, to leave an errand there.
class ReadAhead::Refill final : public Recaller::Waiter {
 public:
  Refill(ReadAhead& owner, const ColdRange& at, Order order, WakeCause cause)
      : owner_(owner), at_(at), order_(std::move(order)), cause_(std::move(cause)) {}

  bool abandoned() const override { return false; }
  bool may_wake() const override { return true; }
  WakeCause cause() const override { return cause_; }
  void Fail(const Error& /*error*/) override {}

  std::optional<ColdRange> Serve(Recaller::Fetcher& /*fetcher*/) override {
    owner_.Start(at_, order_);
    return std::nullopt;
  }

 private:
  ReadAhead& owner_;
  const ColdRange at_;
  const Order order_;
  const WakeCause cause_;
};

void ReadAhead::NoteMiss(const FileUse& use, uint32_t process) {
  const Instant now = clock_.Now();
  const std::lock_guard lock(mutex_);
  streams_.Open(use, process, now);
  streams_.Count(use, now);
}

void ReadAhead::NoteServed(const FileUse& use, const ColdRange& source) {
  std::optional<Order> order = Choose(use, source).value_or(std::nullopt);
  if (order) Start(source, std::move(*order));
}

void ReadAhead::NoteHit(const FileUse& use) {
  const Instant now = clock_.Now();
  std::unique_lock lock(mutex_);
  std::shared_ptr<Stream> stream = streams_.Count(use, now).in_file;
  if (!stream) return;
  if (use.range.end() == use.file_size) stream->hungry = false;
  if (use.range.end() < stream->refill_at.value_or(UINT64_MAX)) return;
  stream->refill_at.reset();
  if (RoomFor(*stream) < kLeastForecast) return;
  for (auto& [group, stay] : stream->stays) stay.next_forecast = 0;
  lock.unlock();
  static_cast<void>(StartRefill(use, std::move(stream)));  // Failing that, its next miss does it.
}

Result<std::optional<ReadAhead::Order>> ReadAhead::Choose(const FileUse& use,
                                                          const ColdRange& source) {
  const uint64_t spin_ups = SpinUpsOf(*ledger_.Read(), source.group);
  std::unique_lock lock(mutex_);
  const Streams::Found found = streams_.Find(use);
  if (found.in_file) NoteStay(*found.in_file, source.group, spin_ups);
  if (found.in_blob) NoteStay(*found.in_blob, source.group, spin_ups);
  Stream* const scan = found.of_process.get();
  if (scan != nullptr && NoteStay(*scan, source.group, spin_ups)) scan->rewoken |= scan->files >= 2;
  const bool sequential = found.in_file && found.in_file->IsSequential();
  const bool neighbours = found.in_blob && found.in_blob->files >= kScanFiles;
  const uint64_t room = scan != nullptr ? RoomFor(*scan) : 0;
  lock.unlock();

  std::optional<Order> order;
  if (scan != nullptr) order = TRY(ChooseScan(use, found.of_process));
  // A scan's forecast starts with the rest of the file, and is better if it gets further.
  const uint64_t rest = use.file_size - use.range.end();
  if (sequential && (!order || rest >= std::min(order->bounds.bytes, room))) {
    return RestOfFile(use, found.in_file);
  }
  if (order || !neighbours) return order;
  return Order{.stream = found.in_blob, .bounds = {.bytes = kMaxBlobSize}, .in_blob = source};
}

Result<std::optional<ReadAhead::Order>> ReadAhead::ChooseScan(const FileUse& use,
                                                              std::shared_ptr<Stream> scan) {
  std::unique_lock lock(mutex_);
  if (scan->files < (scan->rewoken ? 2 : kScanFiles)) return std::nullopt;
  const InodeId known = scan->top;
  lock.unlock();
  const InodeId top = TRY(CommonAncestor(*ledger_.Read(), known, use.file));
  lock.lock();
  scan->top = top;
  // Nothing tells where the tree being read begins. A repeated wake shows that it is wider than was
  // seen, and reading too much then costs less than a third wake would.
  const Forecast::Bounds bounds{
      .file = use.file,
      .offset = use.range.end(),
      .top = scan->rewoken ? kRootInode : top,
      .bytes =
          std::max(scan->bytes * kScanGrowth, scan->rewoken ? kLeastAfterRewake : kLeastForScan),
      // Past this, what is uncached behind it may as well have been read and evicted.
      .look_back = scan->bytes < RoomFor(*scan)};
  return Order{std::move(scan), bounds};
}

ReadAhead::Order ReadAhead::RestOfFile(const FileUse& use, std::shared_ptr<Stream> stream) {
  return {.stream = std::move(stream),
          .bounds = {use.file, use.range.end(), use.file, UINT64_MAX},
          .refills = true};
}

void ReadAhead::Start(const ColdRange& from, Order order) {
  const GroupId group = from.group;
  std::unique_lock lock(mutex_);
  Stream& stream = *order.stream;
  Stream::Stay& stay = stream.stays[group];
  const bool done_or_doing = !stay.errand.expired() || stream.bytes < stay.next_forecast;
  if (stay.top == order.bounds.top && done_or_doing) return;
  order.bounds.bytes = std::min(order.bounds.bytes, RoomFor(stream));
  if (order.bounds.bytes < kLeastForecast) {
    stream.hungry = order.refills;
    return;
  }
  stream.refill_at.reset();
  stay.top = order.bounds.top;
  stay.next_forecast = 0;
  const auto errand = std::make_shared<Errand>(*this, group, std::move(order));
  stay.errand = errand;
  lock.unlock();
  recaller_.Leave(from, errand);
}

Status ReadAhead::StartRefill(const FileUse& use, std::shared_ptr<Stream> stream) {
  const ProcessIdentity process = ProcessOfThread(use.thread);
  if (IsAmongPrograms(process.program, shelf_.config()->power.no_wake_programs)) return {};
  const Range rest{use.range.end(), use.file_size - use.range.end()};
  for (const Extent& extent : TRY(ledger_.Read()->extents.Within(use.file, rest, kRefillExtents))) {
    const std::vector<Range> gaps = store_.Missing(extent.blob, extent.in_blob());
    if (gaps.empty()) continue;
    const std::optional<Blob> blob = TRY(ledger_.Read()->blobs.Find(extent.blob));
    if (!blob || !blob->cold()) continue;
    const WakeCause cause{"read-ahead", process.pid, use.uid, process.program, use.file};
    const ColdRange at{blob->group, blob->id, gaps.front()};
    recaller_.Wait(at,
                   std::make_shared<Refill>(*this, at, RestOfFile(use, std::move(stream)), cause));
    break;
  }
  return {};
}

// The cache keeps its other half for what is used again.
uint64_t ReadAhead::RoomFor(const Stream& stream) {
  const CacheUsage cache = store_.usage();
  const uint64_t share = SaturatingSub(cache.capacity, cache.log + cache.pinned) / 2;
  const Streams::Claims others = streams_.OthersThan(stream, clock_.Now());
  const uint64_t taken = std::min(others.unread, cache.cached - cache.pinned);
  return std::min(SaturatingSub(share, taken), share / (others.hungry + 1));
}

}  // namespace archivefs
