#include "pool/disks/disk_map.h"

#include <algorithm>
#include <set>
#include <utility>

#include "meta/settings.h"

namespace archivefs {
namespace {

// A retirement takes its disks out of the configuration file just before it commits that they are
// gone. This does the rest if it was interrupted there, or a recovery has gone back to that moment.
Status FinishRetirements(const Config& config, Catalog& catalog) {
  for (const Disk& disk : catalog.disks.all()) {
    if (disk.role != DiskRole::kRetiring || disk.shard_files > 0) continue;
    const auto is_its_entry = [&](const DiskConfig& entry) {
      return entry.path == disk.path || entry.name == disk.name;
    };
    if (std::ranges::any_of(config.disks, is_its_entry)) continue;
    TRY(catalog.disks.Modify(disk.group, [](DiskGroup& row) { row.backup_first = 0; }));
    TRY(MarkGone(catalog, disk.id));
  }
  return {};
}

// Matches by path first, since that is where each label was last seen, and then by name.
Result<std::map<DiskId, Slot>> MatchDisks(const Config& config, Catalog& catalog) {
  std::map<std::string, Slot> by_path;
  std::map<std::string, Slot> by_name;
  for (Slot slot = 0; slot < config.disks.size(); ++slot) {
    by_path[config.disks[slot].path.string()] = slot;
    by_name[config.disks[slot].name] = slot;
  }
  std::map<DiskId, Slot> slots;
  std::set<Slot> taken;
  std::set<std::string> names;
  for (const bool paths : {true, false}) {
    for (const Disk& disk : catalog.disks.all()) {
      if (disk.role == DiskRole::kGone || slots.contains(disk.id)) continue;
      names.insert(disk.name);
      const auto& index = paths ? by_path : by_name;
      const auto found = index.find(paths ? disk.path : disk.name);
      if (found != index.end() && taken.insert(found->second).second) {
        slots[disk.id] = found->second;
      }
    }
  }
  for (const Disk& disk : catalog.disks.all()) {
    if (disk.role == DiskRole::kGone || slots.contains(disk.id)) continue;
    // Two disks had swapped places, and then the path of one entry was edited. The other disk has
    // taken this disk's entry by its path, so this disk gets an entry that is left over.
    const auto free = std::find_if(by_name.begin(), by_name.end(), [&](const auto& entry) {
      return !taken.contains(entry.second) && names.contains(entry.first);
    });
    if (!by_name.contains(disk.name) || free == by_name.end()) {
      return Fail(Code::kInvalid,
                  "{} has no [[disk]] for {} (last seen at {}), which is part of the pool. Put it "
                  "back; to take a disk out, run `archivectl disk retire {}`",
                  config.file.string(), disk.name, disk.path, disk.name);
    }
    taken.insert(slots[disk.id] = free->second);
  }
  for (const auto& [id, slot] : slots) {
    const DiskConfig& entry = config.disks[slot];
    TRY(catalog.disks.Modify(id, [&](Disk& disk) {
      disk.path = entry.path.string();
      if (!by_name.contains(disk.name) && !names.contains(entry.name)) disk.name = entry.name;
    }));
  }
  return slots;
}

}  // namespace

std::string DescribeLayout(const PoolConfig& pool) {
  if (!pool.tiered()) return R"(layout = "capacity")";
  return fmt::format(R"(layout = "tiered", data = {}, parity = {})", pool.data, pool.parity);
}

Status CheckSameLayout(std::string_view made, const Config& config) {
  if (made == DescribeLayout(config.pool)) return {};
  return Fail(Code::kInvalid, "{}: the pool was made with {}, which cannot change; put that back",
              config.file.string(), made);
}

bool IsListed(const Catalog& catalog, const DiskLabel& label) {
  return Raw(label.disk) < catalog.disks.all().size() &&
         catalog.disks[label.disk].token == label.token;
}

Status MarkGone(Catalog& catalog, DiskId id) {
  const GroupId group = catalog.disks[id].group;
  TRY(catalog.disks.Modify(id, [](Disk& row) { row.role = DiskRole::kGone; }));
  for (const Disk& disk : catalog.disks.all()) {
    if (disk.group == group && disk.role != DiskRole::kGone) return {};
  }
  return catalog.disks.Modify(group, [](DiskGroup& row) {
    row.role = DiskRole::kGone;
    row.backup_first = 0;
  });
}

Status DiskMap::Load(Catalog& catalog) {
  const auto config = config_.Get();
  TRY(CheckSameLayout(TRY(catalog.Setting(kLayoutSetting)).value_or(""), *config));
  TRY(FinishRetirements(*config, catalog));
  std::map<DiskId, Slot> slots = TRY(MatchDisks(*config, catalog));
  {
    const MutexLock lock(mutex_);
    slots_ = std::move(slots);
  }
  TRY(CheckLayout(*config, LayoutOf(catalog)));
  return UpdateClasses(catalog);
}

Status DiskMap::UpdateClasses(Catalog& catalog) const {
  Layout layout = LayoutOf(catalog);
  AssignClasses(*config_.Get(), layout);
  for (const Group& group : layout.groups) {
    TRY(catalog.disks.Modify(group.id, [&](DiskGroup& row) { row.class_id = group.class_id; }));
  }
  return {};
}

std::optional<Slot> DiskMap::SlotOf(DiskId disk) const {
  const MutexLock lock(mutex_);
  const auto found = slots_.find(disk);
  return found == slots_.end() ? std::nullopt : std::optional(found->second);
}

std::optional<DiskId> DiskMap::DiskAt(Slot slot) const {
  const MutexLock lock(mutex_);
  for (const auto& [disk, its_slot] : slots_) {
    if (its_slot == slot) return disk;
  }
  return std::nullopt;
}

void DiskMap::Assign(DiskId disk, std::optional<Slot> slot) {
  const MutexLock lock(mutex_);
  std::erase_if(slots_,
                [&](const auto& entry) { return entry.first == disk || entry.second == slot; });
  if (slot) slots_[disk] = *slot;
}

std::optional<DiskId> DiskMap::Swap(DiskId disk, Slot slot) {
  const std::optional<DiskId> other = DiskAt(slot);
  const MutexLock lock(mutex_);
  const Slot vacated = std::exchange(slots_.at(disk), slot);
  if (other) slots_[*other] = vacated;
  return other;
}

std::vector<Slot> DiskMap::SlotsOf(const Catalog& catalog, GroupId group) const {
  std::vector<Slot> slots;
  const MutexLock lock(mutex_);
  for (const auto& [disk, slot] : slots_) {
    if (catalog.disks[disk].group == group) slots.push_back(slot);
  }
  std::sort(slots.begin(), slots.end());
  return slots;
}

Layout DiskMap::LayoutOf(const Catalog& catalog) const {
  Layout layout;
  for (const DiskGroup& group : catalog.disks.groups()) {
    layout.groups.push_back({group.id, group.class_id, SlotsOf(catalog, group.id)});
  }
  const auto config = config_.Get();
  if (!config->pool.tiered()) return layout;
  layout.tier_of.resize(config->disks.size());
  const MutexLock lock(mutex_);
  for (const auto& [disk, slot] : slots_) layout.tier_of[slot] = catalog.disks[disk].tier;
  return layout;
}

bool DiskMap::IsAwake(const Catalog& catalog, GroupId group,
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

bool DiskMap::CanRead(const Catalog& catalog, GroupId group,
                      const std::vector<DiskPowerStatus>& power) const {
  if (IsAwake(catalog, group, power)) return true;
  const auto config = config_.Get();
  if (!config->pool.tiered()) return false;
  std::set<uint32_t> incomplete_tiers;
  for (const Disk& disk : catalog.disks.all()) {
    if (disk.group != group || (disk.out_of_reach() && disk.shard_bytes == 0)) continue;
    const std::optional<Slot> slot = disk.out_of_reach() ? std::nullopt : SlotOf(disk.id);
    const bool spins = slot && *slot < power.size() && power[*slot].state == PowerState::kActive;
    if (!spins) incomplete_tiers.insert(disk.tier);
  }
  return incomplete_tiers.size() <= config->pool.parity;
}

}  // namespace archivefs
