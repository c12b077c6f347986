#include "simulator/log_keeper.h"

#include <algorithm>
#include <utility>

namespace archivefs::sim {
namespace {

// As in the daemon.
constexpr Duration kPokeDelay = 100ms;
constexpr Duration kQuietTime = 30s;
constexpr Duration kTreeTime = 10min;
constexpr uint64_t kWorthDestaging = 16 * kMiB;

}  // namespace

LogKeeper::LogKeeper(World& world, std::function<void()> on_room)
    : world_(world), on_room_(std::move(on_room)) {
  world_.disks.OnChange([this] { Schedule(world_.now() + kPokeDelay); });
}

void LogKeeper::NoteWrite() {
  last_write_ = world_.now();
  Schedule(world_.now() + kPokeDelay);
}

void LogKeeper::Schedule(Instant time) {
  if (time >= scheduled_) return;
  scheduled_ = time;
  world_.timeline.At(time, [this, time] {
    if (scheduled_ != time) return;
    scheduled_ = kNever;
    if (!busy_ && !stalled_) Step();
  });
}

void LogKeeper::Step() {
  if (world_.now() - last_write_ > kTreeTime) tree_site_.reset();
  const Store::Backlog backlog = world_.store.backlog();
  if (backlog.bytes == 0) return;
  const Instant due = backlog.oldest + world_.config.pool.flush_after;
  if (world_.now() >= due || backlog.bytes > world_.store.capacity() / 2) {
    Gather(world_.now() >= due || backlog.sealed_bytes < backlog.bytes / 2);
    WakeForNext();
  } else {
    Schedule(due);
    UseAwakeSites(backlog);
  }
}

void LogKeeper::UseAwakeSites(const Store::Backlog& backlog) {
  const uint64_t blob_size = world_.store.blob_size();
  const bool worth_it = backlog.live_bytes >= std::min(kWorthDestaging, blob_size / 4) ||
                        world_.now() - backlog.oldest >= world_.config.pool.flush_after / 2;
  for (size_t site = 0; site < world_.cold.sites().size(); ++site) {
    const std::vector<Slot>& slots = world_.cold.sites()[site].slots;
    if (tree_site_.value_or(site) != site || !world_.disks.AreAwake(slots)) continue;
    const bool sleeps = world_.disks.CanSleep(slots);
    const Instant quiet_at =
        last_write_ + (sleeps ? std::min(kQuietTime, world_.config.power.idle / 2) : kQuietTime);
    const bool quiet = world_.now() >= quiet_at;
    if (!quiet) Schedule(quiet_at);
    if (quiet ? !worth_it : !sleeps || backlog.sealed_bytes < blob_size) continue;
    if (const std::optional<JobId> lease = world_.disks.Borrow(slots)) {
      Gather(quiet);
      return DestageNext(site, *lease, false);
    }
  }
}

void LogKeeper::Gather(bool all) {
  if (all) world_.store.Seal();
  blobs_left_ = world_.store.sealed_blobs();
  busy_ = true;
}

void LogKeeper::WakeForNext() {
  const std::optional<size_t> site =
      world_.cold.ChooseSite(world_.store.NextToDestage(), tree_site_,
                             [&](const Site& some) { return world_.disks.AreAwake(some.slots); });
  stalled_ = !site;
  if (!site) return;
  world_.disks.Acquire(world_.JobFor(*site, world_.store.backlog().sealed_bytes),
                       [this, to = *site](JobId lease) { DestageNext(to, lease, true); });
}

void LogKeeper::DestageNext(size_t site, JobId lease, bool may_wake) {
  const auto leave = [this, lease, may_wake] {
    world_.disks.Release(lease);
    if (may_wake && blobs_left_ > 0 && world_.store.sealed_blobs() > 0) return WakeForNext();
    Finish();
  };
  // What was gathered may since have been overwritten.
  if (world_.store.sealed_blobs() == 0) return leave();
  const uint64_t length = world_.store.NextToDestage();
  const std::optional<Stripe> stripe = world_.cold.Place(site, length);
  if (!stripe && !may_wake) {
    world_.disks.Release(lease);
    busy_ = false;  // To look again at once would find the same.
    return;
  }
  if (!stripe) return leave();
  tree_site_ = site;
  const Instant end = world_.channels.UseDisks(stripe->slots, DivideUp(length, stripe->data)).end;
  world_.timeline.At(end, [this, site, lease, may_wake, leave] {
    if (world_.store.sealed_blobs() > 0) world_.store.Destaged(site);
    on_room_();
    if (--blobs_left_ == 0 || world_.disks.ShouldYield(lease)) return leave();
    DestageNext(site, lease, may_wake);
  });
}

void LogKeeper::Finish() {
  busy_ = false;
  Schedule(world_.now());
}

}  // namespace archivefs::sim
