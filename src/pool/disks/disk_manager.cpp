#include "pool/disks/disk_manager.h"

#include <algorithm>
#include <functional>

#include "spinmgr/device/enclosure_switch.h"

namespace archivefs {
namespace {
// Background work gives way to users, so it may queue for this many times as long as they do.
constexpr int kBackgroundWaitFactor = 16;
}  // namespace

DiskManager::DiskManager(LiveConfig& config, MetaStore& meta, const DiskMap& map,
                         DiskHealthTracker& health, DiskWatches& watches, const Platform& platform,
                         PoolEvents& events)
    : config_(config),
      meta_(meta),
      map_(map),
      health_(health),
      watches_(watches),
      clock_(*platform.clock),
      events_(events),
      group_count_(meta.Lock()->disks.groups().size()),
      history_(meta, map, clock_) {}

Result<std::unique_ptr<DiskManager>> DiskManager::Open(
    LiveConfig& config, MetaStore& meta, const DiskMap& map, DiskHealthTracker& health,
    DiskWatches& watches, const Platform& platform, PoolEvents& events) {
  std::unique_ptr<DiskManager> manager(
      new DiskManager(config, meta, map, health, watches, platform, events));
  SpinManager::Options options{
      .on_wake = std::bind_front(&PowerHistory::RecordWake, &manager->history_),
      .on_change = std::bind_front(&DiskManager::OnPowerChange, manager.get())};
  TRY(manager->history_.Restore(*config.Get(), options));
  manager->spin_ = TRY(MakeSpinManager(*config.Get(), platform, std::move(options)));
  return manager;
}

Result<GroupLease> DiskManager::Wake(GroupId group, Priority priority, const OpContext& op,
                                     uint64_t bytes) {
  return WakeGroup({.group = group, .priority = priority, .bytes = bytes}, op);
}

Result<GroupLease> DiskManager::WakeForReads(GroupId group, Instant since, const OpContext& op) {
  return WakeGroup({.group = group, .since = since}, op);
}

Result<GroupLease> DiskManager::WakeGroup(JobRequest request, const OpContext& op) {
  const GroupId group = request.group;
  request.cause = op.cause;
  const auto current_slots = [&] { return map_.SlotsOf(*meta_.Lock(), group); };
  // Checking the labels changes the group's slots if another group's disk is found in one of them.
  // The next round then wakes the slot where the missing disk probably is.
  for (size_t rounds_left = config_.Get()->disks.size();; --rounds_left) {
    const std::vector<Slot> slots = current_slots();

    request.slots = slots;
    request.deadline = DeadlineFor(request.priority);
    auto started = spin_->Acquire(request, op.stop);
    if (!started) return Fail(fmt::format("cannot wake group {}", Raw(group)), started.error());
    GroupLease lease = Verify(group, std::move(*started), slots);
    if (rounds_left == 0 || current_slots() == slots) return lease;
  }
}

std::optional<GroupLease> DiskManager::LeaseIfAwake(GroupId group, bool counts_as_use) {
  const std::vector<Slot> slots = map_.SlotsOf(*meta_.Lock(), group);
  std::unique_ptr<Lease> spinning = spin_->TryAcquire(slots, counts_as_use);
  if (!spinning) return std::nullopt;
  const std::vector<Slot> ready = spinning->ready();
  GroupLease lease = Verify(group, std::move(spinning), ready);
  const MetaStore::ReadTxn catalog = meta_.Lock();
  lease.complete_ = std::ranges::none_of(catalog->disks.all(), [&](const Disk& disk) {
    return disk.group == group && !disk.out_of_reach() && !lease.CanRead(disk.id);
  });
  return lease;
}

Status DiskManager::SpinUpAndProbe(GroupId group, const std::vector<Slot>& slots,
                                   const OpContext& op) {
  Verify(group, TRY(Acquire(group, slots, op)), slots);
  return {};
}

Status DiskManager::ProveCatalogCurrent(const OpContext& op) {
  for (const GroupId group : health_.UnverifiedGroups()) {
    TRY(Wake(group, Priority::kForeground, op));
    TRY(meta_.CheckWritable());
  }
  const std::vector<GroupId> left = health_.UnverifiedGroups();
  if (left.empty()) return {};
  return Fail(Code::kUnavailable,
              "nothing can be deleted while group {} is away, since it may hold a later catalog; "
              "bring its disks back, or wait for rebuild_after",
              Raw(left.front()));
}

Result<SlotLease> DiskManager::LeaseSlots(GroupId group, const std::vector<Slot>& slots,
                                          const OpContext& op, Priority priority) {
  SlotLease lease;
  lease.lease_ = TRY(Acquire(group, slots, op, priority));
  const auto config = config_.Get();
  for (const Slot slot : slots) {
    if (std::ranges::count(lease.lease_->ready(), slot) == 0) {
      return Fail(Code::kUnavailable, "disk {} did not start: {}", config->disks[slot].name,
                  spin_->Disks()[slot].problem);
    }
    const Path& path = config->disks[slot].path;
    lease.stores_.emplace(slot, DiskStore(watches_.EnvForNewDisk(path), path));
  }
  return lease;
}

Result<std::unique_ptr<Lease>> DiskManager::Acquire(GroupId group, const std::vector<Slot>& slots,
                                                    const OpContext& op, Priority priority) {
  JobRequest request{
      .group = group, .slots = slots, .deadline = DeadlineFor(priority), .cause = op.cause};
  request.priority = priority;
  return spin_->Acquire(std::move(request), op.stop);
}

Instant DiskManager::DeadlineFor(Priority priority) const {
  const int factor = priority == Priority::kBackground ? kBackgroundWaitFactor : 1;
  return clock_.Now() + longest_queue() * factor;
}

std::atomic<uint64_t>& DiskManager::DisksCopiedIn(GroupId group) {
  const MutexLock lock(mutex_);
  return disks_copied_[group];
}

GroupLease DiskManager::Verify(GroupId group, std::unique_ptr<Lease> lease,
                               const std::vector<Slot>& expected) {
  const std::vector<DiskPowerStatus> power =
      lease->ready().size() < expected.size() ? spin_->Disks() : std::vector<DiskPowerStatus>();
  GroupLease verified;
  verified.group_ = group;
  verified.disks_taken_back_ = &health_.disks_taken_back();
  verified.taken_back_before_ = health_.disks_taken_back();
  verified.disks_copied_ = &DisksCopiedIn(group);
  verified.copied_before_ = *verified.disks_copied_;
  verified.disks_ = health_.VerifyDisks(group, *lease, expected, power);
  verified.lease_ = std::move(lease);
  return verified;
}

Instant DiskManager::FollowLateDisks() {
  for (const GroupId group : health_.ReviewWatches().to_retry) LeaseIfAwake(group, false);
  return health_.ReviewWatches().next;
}

void DiskManager::SetDuty(const std::vector<Slot>& slots) {
  has_duty_ = !slots.empty();
  spin_->SetDuty(slots);
}

void DiskManager::Reconfigure(const Config& config) {
  spin_->Reconfigure(config);
  config_.Set(config);
}

void DiskManager::Shutdown() {
  health_.ReviewWatches();
  spin_->AwaitFirstQuery();
  spin_->Shutdown();
  // If the shutdown interrupted a spin-up, its on_change callback may arrive after the pool's last
  // commit. So every disk's state is recorded now.
  const std::vector<DiskPowerStatus> power = spin_->Disks();
  for (Slot slot = 0; slot < power.size(); ++slot) {
    if (power[slot].method != PowerMethod::kNone) OnPowerChange(slot, power[slot].state);
  }
}

void DiskManager::OnPowerChange(Slot slot, PowerState state) {
  health_.NotePowerChange(slot, state);
  history_.RecordPower(slot, state);
  events_.disk_changed.Emit();
}

// A job may wait for a turn of every other group, and then for its own disks to start.
Duration DiskManager::longest_queue() const {
  const auto config = config_.Get();
  const auto groups = static_cast<int64_t>(group_count_.load());
  return config->pool.max_wait + groups * config->power.start_timeout +
         (groups - 1) * config->power.max_reorder + LongestSwitchOn(*config);
}

}  // namespace archivefs
