#include "monitor/monitor.h"

#include <algorithm>

#include "monitor/smart.h"

namespace archivefs {
namespace {

constexpr Duration kMonitorPokeDelay = 100ms;

// With disks away, a look goes through their shards under the MetaStore's lock. It may take one
// part in this many of the time. A healthy pool's look is slow only from waiting, and earns no
// rest.
constexpr int kRestsForEachLook = 20;
constexpr Duration kLongestRest = 1min;

}  // namespace

Monitor::Monitor(Pool& pool, Notifier::Send send)
    : pool_(pool),
      smart_reader_(pool),
      watcher_(pool.clock(), [this](const std::stop_token& stop) { return Watch(stop); }),
      smart_worker_(pool.clock(), [this](const std::stop_token& stop) { return ReadSmart(stop); }) {
  const CommandLine command = pool.config()->monitor.notify;
  if (!send && !command.empty()) {
    send = [command](const Notice& notice, const std::stop_token& stop) {
      return RunNotifyCommand(command, notice, kNotifyLimit, stop);
    };
  }
  if (send) notifier_.emplace(pool, std::move(send));
  ScheduleSoon();
}

void Monitor::StartThreads() {
  if (notifier_) watcher_.StartThread();
  if (!pool_.config()->monitor.smartctl.empty()) smart_worker_.StartThread();
}

void Monitor::Tick() {
  smart_worker_.RunIfDue();
  watcher_.RunIfDue();
}

void Monitor::ScheduleSoon() {
  const Instant soon = pool_.clock().Now() + kMonitorPokeDelay;
  if (notifier_) watcher_.Schedule(soon);
  smart_worker_.Schedule(soon);
}

void Monitor::Stop() {
  smart_worker_.RequestStop();
  watcher_.Join();
  smart_worker_.Join();
}

Monitor::Counters Monitor::ReadCounters() const {
  const std::vector<MirrorStatus> directories = pool_.mirror().Directories();
  const auto healthy = std::ranges::count(directories, true, &MirrorStatus::healthy);
  const bool stalled = pool_.writer().stall().has_value();
  const MetaStore::ReadTxn catalog = pool_.meta().Lock();
  return {catalog->state().sequence,    catalog->pending_changes(),     catalog->disks.version(),
          static_cast<size_t>(healthy), catalog->failure().has_value(), stalled};
}

Instant Monitor::Watch(const std::stop_token& stop) {
  Clock& clock = pool_.clock();
  const Instant began = clock.Now();
  if (began < rested_) return rested_;
  const Counters counters = ReadCounters();
  if (counters == seen_ && began < look_due_) return began + kGlance;

  seen_ = counters;
  look_due_ = began + kPatrol;
  const Result<PoolStatus> status = Examine(pool_);
  if (status && status->health != Health::kOk) {
    rested_ = clock.Now() + std::min((clock.Now() - began) * kRestsForEachLook, kLongestRest);
  }
  PoolStatus unreadable;
  if (!status) {
    unreadable.Add({Health::kDegraded, "the catalog cannot be read: " + status.error().message,
                    "archivectl check"});
  } else if (status->unprotected_since) {
    const std::chrono::seconds age(clock.WallTime().seconds - status->unprotected_since->seconds);
    const auto limit = std::chrono::ceil<std::chrono::seconds>(UnprotectedLimit(*pool_.config()));
    if (age <= limit && limit - age < kPatrol) look_due_ = began + (limit - age) + 1s;
  }
  look_due_ = std::min(look_due_, notifier_->Tell(status ? *status : unreadable, stop));
  return std::min(look_due_, clock.Now() + kGlance);
}

Instant Monitor::ReadSmart(const std::stop_token& stop) {
  const uint64_t version = pool_.meta().Lock()->disks.version();
  const Instant due = smart_reader_.ReadDueDisks(stop);
  const Instant now = pool_.clock().Now();
  if (notifier_ && pool_.meta().Lock()->disks.version() != version) watcher_.Schedule(now);
  return std::max(due, now + kGlance);
}

}  // namespace archivefs
