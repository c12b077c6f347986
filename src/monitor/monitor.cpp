#include "monitor/monitor.h"

#include <algorithm>

#include "monitor/smart.h"

namespace archivefs {
namespace {

constexpr Duration kMonitorScheduleDelay = 100ms;

// When disks are absent, a full check may have to go through all their shards. So
// a check of an unhealthy pool is followed by a pause this many times as long as the check. A check
// of a healthy pool is slow only if it had to wait, and gets no pause.
constexpr int kPauseFactor = 20;
constexpr Duration kMaxPauseAfterCheck = 1min;

}  // namespace

Monitor::Monitor(Pool& pool, Notifier::Send send)
    : pool_(pool),
      send_(std::move(send)),
      smart_reader_(pool),
      check_task_(pool.clock(), [this](const std::stop_token& stop) { return CheckPool(stop); }),
      smart_task_(pool.clock(), [this](const std::stop_token& stop) { return ReadSmart(stop); }),
      on_config_change_(pool.array().events.config_changed.Connect([this] { ScheduleSoon(); })) {
  if (SendsNotices()) StartNotifier();
  ScheduleSoon();
}

bool Monitor::SendsNotices() const { return send_ || !pool_.config()->monitor.notify.empty(); }

void Monitor::StartNotifier() {
  notifier_.emplace(pool_, [this](const Notice& notice, const std::stop_token& stop) -> Status {
    if (send_) return send_(notice, stop);
    const CommandLine command = pool_.config()->monitor.notify;
    if (command.empty()) return Fail(Code::kCancelled, "`notify` has been removed");
    return RunNotifyCommand(command, notice, kNotifyLimit, stop);
  });
}

// Both threads are started whatever the configuration says, since a reload may give them work.
Status Monitor::StartThreads() {
  TRY(check_task_.StartThread());
  return smart_task_.StartThread();
}

void Monitor::Tick() {
  smart_task_.RunIfDue();
  check_task_.RunIfDue();
}

void Monitor::ScheduleSoon() {
  const Instant soon = pool_.clock().Now() + kMonitorScheduleDelay;
  if (SendsNotices()) check_task_.Schedule(soon);
  smart_task_.Schedule(soon);
}

void Monitor::Stop() {
  smart_task_.RequestStop();
  check_task_.Join();
  smart_task_.Join();
}

Monitor::Counters Monitor::ReadCounters() const {
  const std::vector<MirrorStatus> directories = pool_.mirror().Directories();
  const auto healthy = std::ranges::count(directories, true, &MirrorStatus::healthy);
  const bool stalled = pool_.writer().stall().has_value();
  const Result<std::map<DiskId, Path>> unmounted = pool_.array().mounts.FindUnmounted();
  const MetaStore::ReadTxn catalog = pool_.meta().Lock();
  return {catalog->state().sequence,
          catalog->pending_changes(),
          catalog->disks.version(),
          static_cast<size_t>(healthy),
          catalog->failure().has_value(),
          stalled,
          unmounted ? KeysOf(*unmounted) : DiskSet(),
          pool_.config()};
}

Instant Monitor::CheckPool(const std::stop_token& stop) {
  if (!SendsNotices()) return kNever;
  if (!notifier_) StartNotifier();
  Clock& clock = pool_.clock();
  const Instant began = clock.Now();
  if (began < paused_until_) return paused_until_;
  const Counters counters = ReadCounters();
  if (counters == seen_ && began < full_check_due_) return began + kPollInterval;

  seen_ = counters;
  full_check_due_ = began + kFullCheckInterval;
  const Result<PoolStatus> status = GetStatusWithSmart(pool_);
  if (status && status->health != Health::kOk) {
    paused_until_ =
        clock.Now() + std::min((clock.Now() - began) * kPauseFactor, kMaxPauseAfterCheck);
  }
  PoolStatus unreadable;
  if (!status) {
    unreadable.Add({Health::kDegraded, "the catalog cannot be read: " + status.error().message,
                    "archivectl check"});
  } else if (status->unprotected_since) {
    const std::chrono::seconds age(clock.WallTime().seconds - status->unprotected_since->seconds);
    const auto limit = std::chrono::ceil<std::chrono::seconds>(UnprotectedLimit(*pool_.config()));
    if (age <= limit && limit - age < kFullCheckInterval)
      full_check_due_ = began + (limit - age) + 1s;
  }
  full_check_due_ =
      std::min(full_check_due_, notifier_->Notify(status ? *status : unreadable, stop));
  return std::min(full_check_due_, clock.Now() + kPollInterval);
}

Instant Monitor::ReadSmart(const std::stop_token& stop) {
  const uint64_t version = pool_.meta().Lock()->disks.version();
  const Instant due = smart_reader_.ReadDueDisks(stop);
  const Instant now = pool_.clock().Now();
  if (SendsNotices() && pool_.meta().Lock()->disks.version() != version) check_task_.Schedule(now);
  return std::max(due, now + kPollInterval);
}

}  // namespace archivefs
