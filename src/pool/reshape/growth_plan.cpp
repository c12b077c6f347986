#include "pool/reshape/growth_plan.h"

#include <algorithm>
#include <optional>
#include <set>
#include <utility>

#include "base/check.h"
#include "config/edit.h"
#include "config/loader.h"
#include "placement/growth.h"
#include "placement/layout.h"
#include "pool/reshape/disk_lookup.h"
#include "pool/reshape/new_disk.h"
#include "spinmgr/device/enclosed_power.h"

namespace archivefs {
namespace {

// After disks have swapped places, these may include a name that the configuration no longer has.
std::vector<std::string> NamesInUse(DiskArray& array) {
  std::vector<std::string> names;
  const MetaStore::ReadTxn catalog = array.meta.Lock();
  for (const Disk& disk : catalog->disks.all()) {
    if (disk.role != DiskRole::kGone) names.push_back(disk.name);
  }
  return names;
}

// The name of the pool's disk that an entry of the file is for, if there is one.
std::optional<std::string> MemberFor(DiskArray& array, const DiskConfig& entry) {
  const std::optional<Slot> slot = FindEntry(*array.config.Get(), entry.path);
  if (const std::optional<DiskId> id = slot ? array.map.DiskAt(*slot) : std::nullopt)
    return array.meta.Lock()->disks[*id].name;
  return DiskNamed(array, entry.name) ? std::optional(entry.name) : std::nullopt;
}

// Gives each path an entry in `file`, and returns those entries in the order of the file.
Result<std::set<Slot>> EnterPaths(DiskArray& array, Config& file, std::span<const Path> paths) {
  std::set<Slot> entries;
  for (const Path& path : paths) {
    std::optional<Slot> entry = FindEntry(file, path);
    if (!entry) {
      file = TRY(ParseConfig(TRY(WithDiskAdded(file, path, NamesInUse(array))), file.file));
      entry = file.disks.size() - 1;
    }
    if (const std::optional<std::string> name = MemberFor(array, file.disks[*entry])) {
      return Fail(Code::kInvalid,
                  "{0} is in the pool already, as {1}; for a new disk in its place, "
                  "run `archivectl disk replace {1} {0}`",
                  path.string(), *name);
    }
    if (!entries.insert(*entry).second)
      return Fail(Code::kInvalid, "{} is named twice; name each disk once", path.string());
  }
  return entries;
}

// A disk whose entry states its capacity can be planned before it has been bought.
Status MeasureAddedDisks(DiskArray& array, GrowthPlan& plan) {
  std::vector<Slot> measured;
  std::vector<SpaceInfo> spaces;
  for (const Slot slot : plan.added) {
    const DiskConfig& entry = plan.config.disks[slot];
    const std::optional<uint64_t> unmounted = UnmountedSize(plan.config, slot);
    plan.capacities[slot] = entry.capacity.value_or(unmounted.value_or(UINT64_MAX));
    if (unmounted) continue;
    const Result<SpaceInfo> space = array.free_space.MeasureNewDisk(entry.path);
    if (space.Is(Code::kTimedOut)) return Fail(space.error());
    if (space) {
      measured.push_back(slot);
      spaces.push_back(*space);
    } else if (!entry.capacity) {
      return NotADirectory(entry.path);
    }
  }
  if (measured.empty()) return {};
  std::vector<Disk> disks(measured.size());
  array.free_space.ShareFileSystems(disks, spaces);
  for (size_t i = 0; i < disks.size(); ++i) {
    const std::optional<uint64_t> stated = plan.config.disks[measured[i]].capacity;
    plan.capacities[measured[i]] = stated.value_or(disks[i].capacity_limit);
  }
  return {};
}

// The next mount goes by the file, which may have edits that are not in force.
Status CheckFileAllows(const Config& file, const GrowthPlan& plan) {
  TRY(CheckSameLayout(DescribeLayout(plan.config.pool), file));
  Layout layout = plan.layout;
  if (!layout.tier_of.empty()) layout.tier_of.resize(file.disks.size());
  for (Group& group : layout.groups) {
    for (const Slot slot : std::exchange(group.slots, {})) {
      const std::optional<Slot> entry = FindEntry(file, plan.config.disks[slot].path);
      if (!entry) continue;
      group.slots.push_back(*entry);
      if (!layout.tier_of.empty()) layout.tier_of[*entry] = plan.layout.tier_of[slot];
    }
  }
  const Status allowed = CheckLayout(file, layout);
  if (allowed) return {};
  return Fail(Code::kInvalid, "{}, or put the file in force with `archivectl reload` first",
              allowed.error().message);
}

}  // namespace

GroupId GrowthPlan::GroupOf(Slot slot) const {
  const auto has_slot = [&](const Group& group) {
    return std::ranges::count(group.slots, slot) > 0;
  };
  const auto group = std::ranges::find_if(layout.groups, has_slot);
  CHECK(group != layout.groups.end());
  return group->id;
}

Result<GrowthPlan> PlanGrowth(DiskArray& array, Config file, std::span<const Path> paths) {
  const std::string file_base = file.text;
  const std::set<Slot> entries = TRY(EnterPaths(array, file, paths));
  GrowthPlan plan{.file_text = file.text, .file_base = file_base};
  Growth growth;
  {
    const MetaStore::ReadTxn catalog = array.meta.Lock();
    plan.layout = array.map.LayoutOf(*catalog);
    plan.config = *array.config.Get();
    for (const Slot entry : entries) {
      const Slot slot =
          FindEntry(plan.config, file.disks[entry].path).value_or(plan.config.disks.size());
      ImportEntry(file, entry, plan.config, slot);
      plan.added.push_back(slot);
    }
    plan.capacities.resize(plan.config.disks.size());
    growth = {plan.added, plan.capacities};
    for (const Group& group : plan.layout.groups) growth.closed.insert(group.id);
    for (const Disk& disk : catalog->disks.all()) {
      const std::optional<Slot> slot = array.map.SlotOf(disk.id);
      if (!slot) continue;
      plan.capacities[*slot] =
          std::min(disk.capacity_limit, plan.config.disks[*slot].capacity.value_or(UINT64_MAX));
      if (disk.takes_shards()) growth.capacities[*slot] = disk.weight;
      if (catalog->disks[disk.group].takes_data() && !disk.out_of_reach())
        growth.closed.erase(disk.group);
    }
  }
  plan.stored_groups = plan.layout.groups.size();
  if (plan.added.empty()) {
    AssignClasses(plan.config, plan.layout);
    return plan;
  }
  TRY(MeasureAddedDisks(array, plan));
  for (const Slot slot : plan.added) growth.capacities[slot] = plan.capacities[slot];
  plan.layout = TRY(ExtendLayout(plan.config, plan.layout, growth));
  TRY(CheckFileAllows(file, plan));
  return plan;
}

std::vector<Path> PathsNotInPool(DiskArray& array, const Config& file) {
  std::vector<Path> paths;
  for (const DiskConfig& entry : file.disks) {
    if (!MemberFor(array, entry)) paths.push_back(entry.path);
  }
  return paths;
}

void ImportEntry(const Config& file, Slot from, Config& running, Slot to) {
  DiskConfig entry = file.disks[from];
  for (size_t& index : entry.domains) {
    const DomainConfig& domain = file.domains[index];
    auto found = std::ranges::find(running.domains, domain.name, &DomainConfig::name);
    if (found == running.domains.end()) found = running.domains.insert(found, domain);
    index = static_cast<size_t>(found - running.domains.begin());
  }
  running.disks.resize(std::max(running.disks.size(), to + 1));
  running.disks[to] = std::move(entry);
}

}  // namespace archivefs
