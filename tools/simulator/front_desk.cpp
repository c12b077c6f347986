#include "simulator/front_desk.h"

#include <algorithm>
#include <utility>
#include <vector>

namespace archivefs::sim {

FrontDesk::FrontDesk(World& world, const Policy& policy, size_t queue_depth)
    : world_(world),
      policy_(policy),
      queue_depth_(queue_depth),
      server_(MakeServer()),
      keeper_(world, [this] { FeedLog(); }) {}

std::unique_ptr<Server> FrontDesk::MakeServer() {
  Server::Serve serve = [this](const ColdRequest& request) { return Serve(request); };
  if (policy_.queueing == Queueing::kJobPerRead) {
    return MakeJobServer(world_, std::move(serve));
  }
  if (policy_.queueing == Queueing::kPelican) {
    const double bytes = ToSeconds(world_.config.power.max_reorder) * StripeSpeed(world_.config);
    return MakePelicanServer(world_, std::move(serve),
                             static_cast<uint64_t>(std::min(bytes, 0x1p62)));
  }
  return MakeGroupServer(world_, std::move(serve), policy_.queueing == Queueing::kSweep);
}

bool FrontDesk::Admit(size_t& queued) {
  const bool has_room = queued < queue_depth_;
  ++(has_room ? queued : score_.rejected);
  return has_room;
}

void FrontDesk::Take(const Request& request) {
  ++score_.requests;
  if (request.write && policy_.offloads) {
    if (!Admit(queued_writes_)) return;
    writers_.push_back({request});
    return FeedLog();
  }
  const std::optional<ColdAccess> access =
      request.write ? world_.store.InPlace(request) : world_.store.Miss(request);
  if (access) {
    if (Admit(QueuedFor(access->site))) server_->Submit({request, *access});
  } else if (Admit(queued_hits_)) {
    ++score_.cache_hits;
    EndAt(world_.channels.UseLink(request.range.length), request, world_.now(), queued_hits_);
  }
}

Instant FrontDesk::Serve(const ColdRequest& cold) {
  const Request& request = cold.request;
  Channels::Transfer transfer{world_.now(), world_.now()};
  // A read that was served meanwhile may have brought it into the cache.
  if (request.write || world_.store.Miss(request)) transfer = UseDisks(cold.access, request.write);
  const Instant end = std::max(transfer.end, world_.channels.UseLink(request.range.length));
  EndAt(end, request, transfer.first_byte, QueuedFor(cold.access.site));
  return end;
}

Channels::Transfer FrontDesk::UseDisks(const ColdAccess& access, bool write) {
  const Stripe& stripe = world_.cold.StripeOf(access.site, access.blob);
  const uint64_t first = access.offset / kFragmentSize;
  const uint64_t width = std::clamp<uint64_t>(access.bytes / kFragmentSize, 1, stripe.data);
  std::vector<Slot> slots;
  for (uint64_t i = 0; i < width; ++i) slots.push_back(stripe.slots[(first + i) % stripe.data]);
  if (write) {
    slots.insert(slots.end(), stripe.slots.begin() + stripe.data, stripe.slots.end());
    std::erase(slots, ColdData::kLost);
  } else if (std::ranges::count(slots, ColdData::kLost) > 0 || !world_.disks.AreAwake(slots)) {
    slots = stripe.slots;
    std::erase(slots, ColdData::kLost);
    slots = world_.disks.AwakeAmong(slots);
    slots.resize(stripe.data);
  }
  if (!write) world_.on_read(access.bytes);
  return world_.channels.UseDisks(slots, DivideUp(access.bytes, width));
}

void FrontDesk::FeedLog() {
  for (; !writers_.empty(); writers_.pop_front()) {
    Writing& writing = writers_.front();
    Request rest = writing.request;
    rest.range = {rest.range.offset + writing.logged, rest.range.length - writing.logged};
    const uint64_t taken = world_.store.Append(rest);
    if (taken == 0 && rest.range.length > 0) return;
    keeper_.NoteWrite();
    writing.logged += taken;
    writing.first_byte = std::min(writing.first_byte, world_.now());
    const Instant end = world_.channels.UseLink(taken);
    if (taken < rest.range.length) return;
    EndAt(end, writing.request, writing.first_byte, queued_writes_);
  }
}

void FrontDesk::EndAt(Instant end, const Request& request, Instant first_byte, size_t& queued) {
  world_.timeline.At(end, [this, request, first_byte, &queued] {
    --queued;
    ++score_.served;
    score_.served_bytes += request.range.length;
    (request.write ? write_waits_ : read_waits_).Add(first_byte - Instant(request.time));
    if (!request.write || !policy_.offloads) world_.store.Keep(request);
  });
}

bool FrontDesk::busy() const {
  const size_t stuck = keeper_.stalled() ? writers_.size() : 0;
  return score_.served + score_.rejected + stuck < score_.requests;
}

Outcome FrontDesk::Score() const {
  Outcome score = score_;
  score.first_byte = read_waits_.Summarize();
  score.write_wait = write_waits_.Summarize();
  score.logged_bytes = world_.store.backlog().live_bytes;
  return score;
}

}  // namespace archivefs::sim
