#include "simulator/dispatcher.h"

#include <algorithm>
#include <utility>
#include <vector>

namespace archivefs::sim {

Dispatcher::Dispatcher(ModelPool& pool, const Policy& policy, size_t queue_depth)
    : pool_(pool),
      policy_(policy),
      queue_depth_(queue_depth),
      server_(MakeServer()),
      destage_(pool, [this] { AppendWaitingWrites(); }) {}

std::unique_ptr<Server> Dispatcher::MakeServer() {
  Server::Serve serve = [this](const ColdRequest& request) { return Serve(request); };
  if (policy_.queueing == Queueing::kJobPerRead) {
    return MakeJobServer(pool_, std::move(serve));
  }
  if (policy_.queueing == Queueing::kPelican) {
    const double bytes = ToSeconds(pool_.config.power.max_reorder) * StripeSpeed(pool_.config);
    return MakePelicanServer(pool_, std::move(serve),
                             static_cast<uint64_t>(std::min(bytes, 0x1p62)));
  }
  return MakeGroupServer(pool_, std::move(serve), policy_.queueing == Queueing::kSweep);
}

bool Dispatcher::Admit(size_t& queued) {
  const bool has_room = queued < queue_depth_;
  ++(has_room ? queued : outcome_.rejected);
  return has_room;
}

void Dispatcher::Dispatch(const Request& request) {
  ++outcome_.requests;
  if (request.write && policy_.offloads) {
    if (!Admit(queued_writes_)) return;
    writers_.push_back({request});
    return AppendWaitingWrites();
  }
  const std::optional<ColdAccess> access =
      request.write ? pool_.cache.InPlace(request) : pool_.cache.Miss(request);
  if (access) {
    if (Admit(QueuedFor(access->unit))) server_->Submit({request, *access});
  } else if (Admit(queued_hits_)) {
    ++outcome_.cache_hits;
    EndAt(pool_.channels.UseLink(request.range.length), request, pool_.now(), queued_hits_);
  }
}

Instant Dispatcher::Serve(const ColdRequest& cold) {
  const Request& request = cold.request;
  Channels::Transfer transfer{pool_.now(), pool_.now()};
  // While this read was queued, another read may have brought its bytes into the cache.
  if (request.write || pool_.cache.Miss(request)) transfer = UseDisks(cold.access, request.write);
  const Instant end = std::max(transfer.end, pool_.channels.UseLink(request.range.length));
  EndAt(end, request, transfer.first_byte, QueuedFor(cold.access.unit));
  return end;
}

// A read uses only the data shards that hold its bytes, unless one of them is lost or asleep and
// the stripe has to be decoded. A write in place uses the parity shards too.
Channels::Transfer Dispatcher::UseDisks(const ColdAccess& access, bool write) {
  const Stripe& stripe = pool_.cold.StripeOf(access.unit, access.blob);
  const uint64_t first = access.offset / kFragmentSize;
  const uint64_t width = std::clamp<uint64_t>(access.bytes / kFragmentSize, 1, stripe.data);
  std::vector<Slot> slots;
  for (uint64_t i = 0; i < width; ++i) slots.push_back(stripe.slots[(first + i) % stripe.data]);
  if (write) {
    slots.insert(slots.end(), stripe.slots.begin() + stripe.data, stripe.slots.end());
    std::erase(slots, ColdData::kLost);
  } else if (std::ranges::count(slots, ColdData::kLost) > 0 || !pool_.disks.AreAwake(slots)) {
    slots = stripe.slots;
    std::erase(slots, ColdData::kLost);
    slots = pool_.disks.AwakeAmong(slots);
    slots.resize(stripe.data);
  }
  if (!write) pool_.on_read(access.bytes);
  return pool_.channels.UseDisks(slots, DivideUp(access.bytes, width));
}

void Dispatcher::AppendWaitingWrites() {
  for (; !writers_.empty(); writers_.pop_front()) {
    PendingWrite& pending = writers_.front();
    Request rest = pending.request;
    rest.range = {rest.range.offset + pending.logged, rest.range.length - pending.logged};
    const uint64_t taken = pool_.cache.Append(rest);
    if (taken == 0 && rest.range.length > 0) break;
    if (taken > 0) destage_.NoteWrite();
    pending.logged += taken;
    pending.first_byte = std::min(pending.first_byte, pool_.now());
    const Instant end = pool_.channels.UseLink(taken);
    if (taken < rest.range.length) break;
    EndAt(end, pending.request, pending.first_byte, queued_writes_);
  }
  destage_.SetWritersWaiting(!writers_.empty());
}

void Dispatcher::EndAt(Instant end, const Request& request, Instant first_byte, size_t& queued) {
  pool_.timeline.At(end, [this, request, first_byte, &queued] {
    --queued;
    ++outcome_.served;
    outcome_.served_bytes += request.range.length;
    (request.write ? write_waits_ : read_waits_).Add(first_byte - Instant(request.time));
    if (!request.write || !policy_.offloads) pool_.cache.AddToCache(request);
  });
}

bool Dispatcher::busy() const {
  const size_t stuck = destage_.stalled() ? writers_.size() : 0;
  return outcome_.served + outcome_.rejected + stuck < outcome_.requests;
}

Outcome Dispatcher::Score() const {
  Outcome score = outcome_;
  score.first_byte = read_waits_.Summarize();
  score.write_wait = write_waits_.Summarize();
  score.logged_bytes = pool_.cache.live_log_bytes();
  return score;
}

}  // namespace archivefs::sim
