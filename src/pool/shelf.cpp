// Shelf: slots, leases and power. Labels and conditions are in shelf_inspection.cpp, and the
// history of power in shelf_records.cpp.
#include "pool/shelf.h"

#include <algorithm>

#include "spinmgr/device/enclosure_switch.h"

namespace archivefs {

std::string DescribeLayout(const PoolConfig& pool) {
  if (!pool.tiered()) return R"(layout = "capacity")";
  return fmt::format(R"(layout = "tiered", data = {}, parity = {})", pool.data, pool.parity);
}

Shelf::Shelf(const Config& config, const PoolId& pool, Ledger& ledger, const Seams& seams,
             std::function<void()> on_news)
    : pool_(pool),
      ledger_(ledger),
      seams_(seams),
      on_news_(std::move(on_news)),
      config_(std::make_shared<const Config>(config)) {}

Result<std::unique_ptr<Shelf>> Shelf::Open(const Config& config, const PoolId& pool, Ledger& ledger,
                                           const Seams& seams, std::function<void()> on_news) {
  std::unique_ptr<Shelf> shelf(new Shelf(config, pool, ledger, seams, std::move(on_news)));
  std::vector<PowerState> last_known(config.disks.size(), PowerState::kUnknown);
  std::vector<archivefs::Wake> history;
  {
    const Ledger::Access catalog = TRY(ledger.Write());
    if (config.power.daily_spin_ups) history = TRY(catalog->wakes.All());
    const std::string made = TRY(catalog->Setting(kLayoutSetting)).value_or("");
    if (made != DescribeLayout(config.pool)) {
      return Fail(Code::kInvalid,
                  "{}: the pool was made with {}, which cannot change; put that back",
                  config.file.string(), made);
    }
    TRY(shelf->MatchDisks(*catalog));
    shelf->gates_.resize(catalog->disks.groups().size());
    TRY(CheckLayout(config, shelf->LayoutOf(*catalog)));
    // After a crash, a disk may have been started since its state was last committed.
    for (const auto& [disk, slot] : shelf->slots_) {
      if (catalog->was_closed_cleanly()) last_known[slot] = StoredPower(catalog->disks[disk]);
      if (catalog->disks[disk].condition == DiskCondition::kUnwritable) {
        shelf->shunned_until_[disk] = seams.clock->Now();
      }
    }
  }
  shelf->StartSpinManager(std::move(last_known), history);
  return shelf;
}

// By path first, since that is where the label was last seen; then by name.
Status Shelf::MatchDisks(Catalog& catalog) {
  std::map<std::string, Slot> by_path;
  std::map<std::string, Slot> by_name;
  for (Slot slot = 0; slot < config_->disks.size(); ++slot) {
    by_path[config_->disks[slot].path.string()] = slot;
    by_name[config_->disks[slot].name] = slot;
  }
  std::set<Slot> taken;
  std::set<std::string> names;
  for (const bool paths : {true, false}) {
    for (const Disk& disk : catalog.disks.all()) {
      if (disk.role == DiskRole::kGone || slots_.contains(disk.id)) continue;
      names.insert(disk.name);
      const auto& index = paths ? by_path : by_name;
      const auto found = index.find(paths ? disk.path : disk.name);
      if (found != index.end() && taken.insert(found->second).second) {
        slots_[disk.id] = found->second;
      }
    }
  }
  for (const Disk& disk : catalog.disks.all()) {
    if (disk.role == DiskRole::kGone || slots_.contains(disk.id)) continue;
    // Its entry is taken by a disk that swapped places with it, and whose own entry has changed.
    const auto free = std::find_if(by_name.begin(), by_name.end(), [&](const auto& entry) {
      return !taken.contains(entry.second) && names.contains(entry.first);
    });
    if (!by_name.contains(disk.name) || free == by_name.end()) {
      return Fail(Code::kInvalid,
                  "{} has no [[disk]] for {} (last seen at {}), which is part of the pool. Put it "
                  "back; to take a disk out, run `archivectl disk retire {}`",
                  config_->file.string(), disk.name, disk.path, disk.name);
    }
    taken.insert(slots_[disk.id] = free->second);
  }
  for (const auto& [id, slot] : slots_) {
    const DiskConfig& entry = config_->disks[slot];
    TRY(catalog.disks.Modify(id, [&](Disk& disk) {
      disk.path = entry.path.string();
      if (!by_name.contains(disk.name) && !names.contains(entry.name)) disk.name = entry.name;
    }));
  }
  return {};
}

void Shelf::StartSpinManager(std::vector<PowerState> last_known,
                             const std::vector<archivefs::Wake>& history) {
  std::vector<std::vector<Instant>> spin_ups(config_->disks.size());
  for (const archivefs::Wake& wake : history) {
    const std::chrono::seconds age(seams_.clock->WallTime().seconds - wake.time);
    if (age < 0s || age >= 24h) continue;
    const std::string names = '\0' + wake.disks;
    for (Slot slot = 0; slot < spin_ups.size(); ++slot) {
      if (names.find('\0' + config_->disks[slot].name + '\0') == std::string::npos) continue;
      spin_ups[slot].push_back(seams_.clock->Now() - age);
    }
  }
  spin_ = MakeSpinManager(
      *config_, seams_,
      {.last_known = std::move(last_known),
       .spin_ups = std::move(spin_ups),
       .on_wake = [this](const auto& slots, const auto& cause) { RecordWake(slots, cause); },
       .on_change = [this](Slot slot, PowerState state) { RecordPower(slot, state); }});
}

Result<Visit> Shelf::Wake(GroupId group, Priority priority, const Task& task, uint64_t bytes) {
  return WakeAll({.group = group, .priority = priority, .bytes = bytes}, task);
}

Result<Visit> Shelf::WakeForReads(GroupId group, Instant since, const Task& task) {
  return WakeAll({.group = group, .since = since}, task);
}

Status Shelf::Muster(GroupId group, const std::vector<Slot>& slots, const Task& task) {
  const Instant deadline = seams_.clock->Now() + longest_queue();
  auto lease = TRY(spin_->Acquire(
      {.group = group, .slots = slots, .deadline = deadline, .cause = task.cause}, task.stop));
  Inspect(group, std::move(lease), slots);
  return {};
}

Result<Visit> Shelf::WakeAll(JobRequest request, const Task& task) {
  const GroupId group = request.group;
  request.cause = task.cause;
  const auto current_slots = [&] { return SlotsOf(*ledger_.Read(), group); };
  // Each round that finds another group's disk in one of these slots tells where to look next.
  for (size_t rounds_left = config()->disks.size();; --rounds_left) {
    const std::vector<Slot> slots = current_slots();
    // Background work has no deadline of its own: it waits behind users for as long as they last.
    const Duration patience =
        longest_queue() * (request.priority == Priority::kBackground ? 16 : 1);
    request.slots = slots;
    request.deadline = seams_.clock->Now() + patience;
    auto lease = spin_->Acquire(request, task.stop);
    if (!lease) return Fail(fmt::format("cannot wake group {}", Raw(group)), lease.error());
    Visit visit = Inspect(group, std::move(*lease), slots);
    if (rounds_left == 0 || current_slots() == slots) return visit;
  }
}

std::optional<Visit> Shelf::VisitIfAwake(GroupId group, bool counts_as_use) {
  const std::vector<Slot> slots = SlotsOf(*ledger_.Read(), group);
  std::unique_ptr<Lease> lease = spin_->TryAcquire(slots, counts_as_use);
  if (!lease) return std::nullopt;
  const std::vector<Slot> ready = lease->ready();
  Visit visit = Inspect(group, std::move(lease), ready);
  const Ledger::Access catalog = ledger_.Read();
  for (const Disk& disk : catalog->disks.all()) {
    if (disk.group == group && !disk.out_of_reach() && !visit.Has(disk.id)) visit.whole_ = false;
  }
  return visit;
}

Status Shelf::Renew(std::optional<Visit>& visit, GroupId group, Priority priority,
                    const Task& task) {
  TRY(task.Proceed());
  if (visit && visit->group() == group && !visit->ShouldYield()) return {};
  visit.reset();
  visit = TRY(Wake(group, priority, task));
  return Measure(*visit);  // Others may have taken space, or given it back.
}

Result<std::unique_ptr<Lease>> Shelf::LeaseAll(GroupId group, const std::vector<Slot>& slots,
                                               const Task& task) {
  const Instant deadline = seams_.clock->Now() + longest_queue();
  auto lease = TRY(spin_->Acquire(
      {.group = group, .slots = slots, .deadline = deadline, .cause = task.cause}, task.stop));
  const std::vector<Slot>& ready = lease->ready();
  for (const Slot slot : slots) {
    if (std::find(ready.begin(), ready.end(), slot) != ready.end()) continue;
    return Fail(Code::kUnavailable, "disk {} did not start: {}", config()->disks[slot].name,
                spin_->Disks()[slot].problem);
  }
  return lease;
}

void Shelf::Shutdown() {
  spin_->AwaitFirstQuery();
  spin_->Shutdown();
  // The notice of a start that was cut short may come too late for the last commit.
  const std::vector<DiskPowerStatus> power = spin_->Disks();
  for (Slot slot = 0; slot < power.size(); ++slot) {
    if (power[slot].method != PowerMethod::kNone) RecordPower(slot, power[slot].state);
  }
}

void Shelf::Reconfigure(const Config& config) {
  spin_->Reconfigure(config);
  const std::lock_guard lock(mutex_);
  config_ = std::make_shared<const Config>(config);
}

void Shelf::Assign(DiskId disk, std::optional<Slot> slot) {
  const std::lock_guard lock(mutex_);
  std::erase_if(slots_,
                [&](const auto& entry) { return entry.first == disk || entry.second == slot; });
  if (slot) slots_[disk] = *slot;
}

std::shared_ptr<const Config> Shelf::config() const {
  const std::lock_guard lock(mutex_);
  return config_;
}

std::optional<Slot> Shelf::SlotOf(DiskId disk) const {
  const std::lock_guard lock(mutex_);
  const auto found = slots_.find(disk);
  return found == slots_.end() ? std::nullopt : std::optional(found->second);
}

std::optional<DiskId> Shelf::DiskAt(Slot slot) const {
  const std::lock_guard lock(mutex_);
  for (const auto& [disk, place] : slots_) {
    if (place == slot) return disk;
  }
  return std::nullopt;
}

// A job may wait for a turn of every other group, and for its own disks to start.
Duration Shelf::longest_queue() const {
  const auto current = config();
  const auto groups = static_cast<int64_t>(gates_.size());
  return current->pool.max_wait + groups * current->power.start_timeout +
         (groups - 1) * current->power.max_reorder + LongestSwitchOn(*current);
}

std::vector<Slot> Shelf::SlotsOf(const Catalog& catalog, GroupId group) const {
  std::vector<Slot> slots;
  const std::lock_guard lock(mutex_);
  for (const auto& [disk, slot] : slots_) {
    if (catalog.disks[disk].group == group) slots.push_back(slot);
  }
  std::sort(slots.begin(), slots.end());
  return slots;
}

Layout Shelf::LayoutOf(const Catalog& catalog) const {
  Layout layout;
  for (const DiskGroup& group : catalog.disks.groups()) {
    layout.groups.push_back({group.id, group.class_id, SlotsOf(catalog, group.id)});
  }
  const std::lock_guard lock(mutex_);
  if (!config_->pool.tiered()) return layout;
  layout.tier_of.resize(config_->disks.size());
  for (const auto& [disk, slot] : slots_) layout.tier_of[slot] = catalog.disks[disk].tier;
  return layout;
}

bool Shelf::IsAwake(const Catalog& catalog, GroupId group,
                    const std::vector<DiskPowerStatus>& power) const {
  bool any = false;
  for (const Disk& disk : catalog.disks.all()) {
    const std::optional<Slot> slot = disk.group == group ? SlotOf(disk.id) : std::nullopt;
    if (!slot || *slot >= power.size()) continue;
    const bool active = power[*slot].state == PowerState::kActive;
    if (!active && !disk.out_of_reach()) return false;
    any = any || active;
  }
  return any;
}

bool Shelf::CanRead(const Catalog& catalog, GroupId group,
                    const std::vector<DiskPowerStatus>& power) const {
  const auto current = config();
  const PoolConfig& shape = current->pool;
  if (IsAwake(catalog, group, power)) return true;
  if (!shape.tiered()) return false;
  std::set<uint32_t> lacking;
  for (const Disk& disk : catalog.disks.all()) {
    if (disk.group != group || (disk.out_of_reach() && disk.shard_bytes == 0)) continue;
    const std::optional<Slot> slot = disk.out_of_reach() ? std::nullopt : SlotOf(disk.id);
    const bool spins = slot && *slot < power.size() && power[*slot].state == PowerState::kActive;
    if (!spins) lacking.insert(disk.tier);
  }
  return lacking.size() <= shape.parity;
}

}  // namespace archivefs
