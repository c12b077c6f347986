#include "pool/disk_changes.h"

#include <algorithm>

#include "base/text.h"
#include "config/edit.h"
#include "placement/tiers.h"
#include "pool/backup.h"
#include "pool/config_file.h"
#include "pool/disk_files.h"
#include "pool/garbage.h"
#include "pool/placing.h"
#include "pool/rebalance.h"
#include "spinmgr/device/enclosed_power.h"

namespace archivefs {
namespace {

// The file as it is now, which its owner may have edited since the pool was opened.
Result<Config> CurrentFile(Pool& pool) { return LoadConfig(pool.env(), pool.config()->file); }

std::optional<Slot> FindEntry(const Config& config, const Path& path) {
  Path wanted = path.lexically_normal();
  if (wanted.filename_is_dot()) wanted = wanted.parent_path();
  for (Slot slot = 0; slot < config.disks.size(); ++slot) {
    if (config.disks[slot].path == wanted) return slot;
  }
  return std::nullopt;
}

Result<Disk> DiskNamed(Pool& pool, std::string_view name) {
  const Ledger::Access catalog = pool.ledger().Read();
  for (const Disk& disk : catalog->disks.all()) {
    if (disk.name == name && disk.role != DiskRole::kGone) return disk;
  }
  return Fail(Code::kInvalid, "the pool has no disk named {}; `archivectl status` lists them",
              name);
}

// Copies an entry of `file` into the running configuration, with any domains that are new to it.
void ImportEntry(const Config& file, Slot from, Config& running, Slot to) {
  DiskConfig entry = file.disks[from];
  for (size_t& index : entry.domains) {
    const DomainConfig& domain = file.domains[index];
    const auto same = [&](const DomainConfig& other) { return other.name == domain.name; };
    auto found = std::find_if(running.domains.begin(), running.domains.end(), same);
    if (found == running.domains.end()) found = running.domains.insert(found, domain);
    index = static_cast<size_t>(found - running.domains.begin());
  }
  running.disks.resize(std::max(running.disks.size(), to + 1));
  running.disks[to] = std::move(entry);
}

// A label of ours that the catalog does not know is from a change that a crash cut short.
Status ClaimForPool(Pool& pool, const Path& path, const DiskLabel& label) {
  const Result<DiskLabel> found = ReadDiskLabel(pool.env(), path);
  if (found && found->pool == label.pool && found->disk >= label.disk) {
    TRY(ReleaseDisk(pool.env(), path));  // Fails if it has shards after all.
  }
  TRY(CheckUnclaimed(pool.env(), path));
  return ClaimDisk(pool.env(), path, label);
}

// Labels the disk in `slot` of the running configuration, and makes it part of the pool. The file
// is saved before the catalog commits, because an entry too many is harmless and one too few is
// not.
Status Enlist(Pool& pool, Slot slot, Disk disk, std::optional<DiskId> replaced,
              const std::string& text, const Task& task) {
  const Path path = pool.config()->disks[slot].path;
  const auto lease = TRY(pool.shelf().LeaseAll(disk.group, {slot}, task));
  disk.id = DiskId{static_cast<uint32_t>(pool.ledger().Read()->disks.all().size())};
  disk.path = path.string();
  TRY(ClaimForPool(pool, path, {pool.shelf().pool(), disk.id, disk.group, disk.name}));
  const SpaceInfo space = TRY(pool.env().Space(path));
  // Asking a file system about itself wakes nothing.
  const std::vector<Disk> others = pool.ledger().Read()->disks.all();
  std::vector<DiskId> neighbours;
  for (const Disk& other : others) {
    if (other.out_of_reach() || other.id == replaced) continue;
    const Result<SpaceInfo> theirs = pool.env().Space(other.path);
    if (theirs && theirs->device == space.device) neighbours.push_back(other.id);
  }
  disk.sharers = static_cast<uint32_t>(neighbours.size() + 1);
  disk.ceiling = space.available / disk.sharers;
  disk.weight = std::min(disk.ceiling, pool.config()->disks[slot].capacity.value_or(UINT64_MAX));
  if (Status saved = SaveConfigFile(pool.env(), pool.config()->file, text); !saved) {
    static_cast<void>(ReleaseDisk(pool.env(), path));
    return saved;
  }

  Ledger::Access catalog = TRY(pool.ledger().Write());
  for (const DiskId id : neighbours) {
    TRY(catalog->disks.Modify(id, [&](Disk& row) { row.sharers = disk.sharers; }));
  }
  if (replaced) {
    TRY(catalog->disks.Modify(*replaced, [](Disk& row) { row.role = DiskRole::kGone; }));
    TRY(catalog->disks.Modify(disk.group, [](DiskGroup& row) { row.backup_first = 0; }));
  }
  TRY(catalog->disks.Insert(disk));
  pool.shelf().Assign(disk.id, slot);
  TRY(catalog->SetSetting(kConfigSetting, text));
  return pool.ledger().Commit(catalog);
}

// The disk in `slot`, if it is one that was replaced and has shards that are not yet rebuilt.
Result<std::optional<Disk>> FindReplaced(Pool& pool, GroupId group, Slot slot, const Task& task) {
  const auto lease = TRY(pool.shelf().LeaseAll(group, {slot}, task));
  const Result<DiskLabel> label = ReadDiskLabel(pool.env(), pool.config()->disks[slot].path);
  const Ledger::Access catalog = pool.ledger().Read();
  for (const Disk& disk : catalog->disks.all()) {
    const bool same = label && label->pool == pool.shelf().pool() && label->disk == disk.id;
    if (same && disk.role == DiskRole::kGone && disk.shard_bytes > 0) return disk;
  }
  return std::nullopt;
}

Status CheckLayoutWith(const Config& config, Layout layout, const Disk& disk, Slot slot) {
  layout.groups[Raw(disk.group)].slots.push_back(slot);
  if (config.pool.tiered()) {
    layout.tier_of.resize(config.disks.size());
    layout.tier_of[slot] = disk.tier;
  }
  return CheckLayout(config, layout);
}

// The row that a new disk in `slot` of `config` is to have.
Result<Disk> FindPlaceFor(Pool& pool, const Config& config, Slot slot) {
  const Ledger::Access catalog = pool.ledger().Read();
  const Layout layout = pool.shelf().LayoutOf(*catalog);
  Disk disk{.name = config.disks[slot].name,
            .group = TRY(ChooseGroupForDisk(config, layout, slot))};
  if (!config.pool.tiered()) return disk;
  std::vector<uint64_t> weights(config.disks.size());
  for (const Disk& other : catalog->disks.all()) {
    if (const std::optional<Slot> at = pool.shelf().SlotOf(other.id))
      weights[*at] = other.takes_shards() ? other.weight : 0;
  }
  disk.tier = ChooseTierForDisk(config, layout, disk.group, slot, weights);
  TRY(CheckLayoutWith(config, layout, disk, slot));
  return disk;
}

// Takes a replaced disk back, to be read from and emptied.
Status Reinstate(Pool& pool, Slot slot, const Disk& disk, const std::string& text) {
  const auto config = pool.config();
  const Layout layout = pool.shelf().LayoutOf(*pool.ledger().Read());
  TRY(CheckLayoutWith(*config, layout, disk, slot));
  TRY(SaveConfigFile(pool.env(), config->file, text));
  Ledger::Access catalog = TRY(pool.ledger().Write());
  TRY(catalog->disks.Modify(disk.id, [&](Disk& row) {
    row.name = config->disks[slot].name;
    row.path = config->disks[slot].path.string();
    row.role = DiskRole::kRetiring;
  }));
  pool.shelf().Assign(disk.id, slot);
  TRY(catalog->SetSetting(kConfigSetting, text));
  return pool.ledger().Commit(catalog);
}

Status WakeAndSettle(Pool& pool, GroupId group, const Task& task) {
  const Visit visit = TRY(pool.shelf().Wake(group, Priority::kForeground, task));
  const Gate::Pass pass = TRY(pool.shelf().gate(group).Enter(task.stop));
  return Settle(pool, visit, task);
}

Status CheckCanDoWithout(Pool& pool, const Disk& old, const Task& task) {
  TRY(pool.shelf().Wake(old.group, Priority::kForeground, task));  // To see which disks are there.
  const Ledger::Access catalog = pool.ledger().Read();
  if (catalog->disks[old.id].out_of_reach()) return {};
  std::vector<DiskId> away = {old.id};
  for (const Disk& disk : catalog->disks.all()) {
    if (disk.group == old.group && disk.out_of_reach()) away.push_back(disk.id);
  }
  for (const Endangered& blob : TRY(catalog->shards.FindEndangered(away, true))) {
    if (blob.group != old.group || blob.margin >= 0) continue;
    return Fail(Code::kUnavailable,
                "some data cannot be read without disk {0}. Use `archivectl disk add` and then "
                "`archivectl disk retire {0}`, which reads it too",
                old.name);
  }
  return {};
}

Status CheckTierHasRoom(Pool& pool, const Catalog& catalog, const Disk& leaving) {
  uint64_t room = 0;
  for (const Disk& disk : catalog.disks.all()) {
    const bool peer =
        disk.group == leaving.group && disk.tier == leaving.tier && disk.id != leaving.id;
    if (peer && disk.takes_shards()) room += pool.space().FutureRoom(catalog, disk);
  }
  if (room > leaving.shard_bytes) return {};
  return Fail(Code::kNoSpace,
              "{0} holds {1}, and the rest of its tier has room for {2}. Use `archivectl disk "
              "replace {0} PATH`",
              leaving.name, FormatBytes(leaving.shard_bytes), FormatBytes(room));
}

Status CheckCanRetire(Pool& pool, const Disk& leaving) {
  const Ledger::Access catalog = pool.ledger().Read();
  if (pool.config()->pool.tiered()) return CheckTierHasRoom(pool, *catalog, leaving);
  const auto room = [&](const Disk& disk) -> std::optional<uint64_t> {
    if (disk.id == leaving.id || !disk.takes_shards()) return {};
    return pool.space().FutureRoom(*catalog, disk) + disk.shard_bytes;
  };
  const uint64_t usable = UsableBytes(*pool.config(), RoomsIn(pool, *catalog, leaving.group, room));
  const uint64_t needed = TRY(catalog->blobs.ColdBytes(leaving.group));
  if (usable > needed) return {};
  return Fail(Code::kNoSpace,
              "without {}, group {} could hold {} under parity {}, and it has {}. Add a disk, or "
              "delete files and run `archivectl compact`",
              leaving.name, Raw(leaving.group), FormatBytes(usable), pool.config()->pool.parity,
              FormatBytes(needed));
}

// For a retiring disk that holds no shard any more.
Status Dismiss(Pool& pool, const Disk& disk, const Task& task) {
  const Gate::Pass changing = TRY(pool.keeper().drain().gate.Enter(task.stop));
  const Config file = TRY(CurrentFile(pool));
  const std::optional<Slot> entry = FindEntry(file, pool.ledger().Read()->disks[disk.id].path);
  const std::string text = entry ? TRY(WithoutDisk(file, file.disks[*entry].name)) : file.text;
  const Visit visit = TRY(pool.shelf().Wake(disk.group, Priority::kForeground, task));
  const Gate::Pass pass = TRY(pool.shelf().gate(disk.group).Enter(task.stop));
  TRY(StartNewChain(pool, disk.group));
  TRY(Settle(pool, visit, task));  // The backups leave it, and its garbage goes.
  {
    const Ledger::Access catalog = TRY(pool.ledger().Write());
    TRY(catalog->disks.Modify(disk.id, [](Disk& row) { row.role = DiskRole::kGone; }));
    TRY(catalog->SetSetting(kConfigSetting, text));
  }
  Status settled = Settle(pool, visit, task);
  if (visit.Has(disk.id)) static_cast<void>(ReleaseDisk(pool.env(), visit.disks().at(disk.id)));
  {
    const Ledger::Access catalog = pool.ledger().Read();
    pool.shelf().Assign(disk.id, std::nullopt);
  }
  TRY(pool.ledger().Commit());
  TRY(SaveConfigFile(pool.env(), file.file, text));
  return settled;
}

}  // namespace

Result<AddedDisk> AddDisk(Pool& pool, const Path& path, const Task& task) {
  Gate::Pass changing = TRY(pool.keeper().drain().gate.Enter(task.stop));
  Config file = TRY(CurrentFile(pool));
  std::optional<Slot> entry = FindEntry(file, path);
  if (!entry) {
    file = TRY(ParseConfig(TRY(WithDiskAdded(file, path)), file.file));
    entry = file.disks.size() - 1;
  }
  const std::string& name = file.disks[*entry].name;
  if (DiskNamed(pool, name)) {
    return Fail(Code::kInvalid,
                "{0} is in the pool already, as {1}; for a new disk in its place, "
                "run `archivectl disk replace {1} {0}`",
                path.string(), name);
  }
  Config running = *pool.config();
  const Slot slot = FindEntry(running, file.disks[*entry].path).value_or(running.disks.size());
  ImportEntry(file, *entry, running, slot);
  const Disk disk = TRY(FindPlaceFor(pool, running, slot));
  GroupId group = disk.group;
  pool.shelf().Reconfigure(running);
  if (const std::optional<Disk> replaced = TRY(FindReplaced(pool, group, slot, task))) {
    group = replaced->group;
    TRY(Reinstate(pool, slot, *replaced, file.text));
  } else {
    TRY(Enlist(pool, slot, disk, std::nullopt, file.text, task));
  }
  TRY(WakeAndSettle(pool, group, task));
  changing.reset();
  const Result<uint64_t> moved = Rebalance(pool, group, task, TRY(DiskNamed(pool, name)).id);
  if (!moved) {
    return Fail(
        fmt::format("{} is added, and `archivectl restripe` will give it the rest of its share",
                    name),
        moved.error());
  }
  return AddedDisk{name, group};
}

Result<RebuildReport> ReplaceDisk(Pool& pool, std::string_view name, const Path& path,
                                  const Task& task) {
  Gate::Pass changing = TRY(pool.keeper().drain().gate.Enter(task.stop));
  const Disk old = TRY(DiskNamed(pool, name));
  TRY(CheckCanDoWithout(pool, old, task));
  const Config before = *pool.config();
  const Slot slot = pool.shelf().SlotOf(old.id).value();
  const std::string& entry_name = before.disks[slot].name;
  const Config file =
      TRY(ParseConfig(TRY(WithDiskPath(TRY(CurrentFile(pool)), entry_name, path)), before.file));
  Config running = before;
  for (Slot entry = 0; entry < file.disks.size(); ++entry) {
    if (file.disks[entry].name == entry_name) ImportEntry(file, entry, running, slot);
  }
  TRY(CheckLayout(running, pool.shelf().LayoutOf(*pool.ledger().Read())));
  // A disk that leaves its slot is out of the scheduler's sight, so it must not be left spinning.
  // In an enclosure, that also unmounts it; or else records how its successor there is mounted.
  Gate::Pass excused = TRY(pool.shifter().Excuse(slot, task.stop));
  const auto switch_to = [&](const Config& config) {
    if (running.disks[slot].path != before.disks[slot].path || IsEnclosed(before, slot)) {
      static_cast<void>(pool.shelf().spin().SleepNow({}));
    }
    pool.shelf().Reconfigure(config);
  };
  switch_to(running);
  const Status enlisted =
      Enlist(pool, slot, {.name = old.name, .group = old.group, .tier = old.tier}, old.id,
             file.text, task);
  if (!enlisted) switch_to(before);
  TRY(enlisted);
  excused.reset();
  changing.reset();
  RebuildReport report = TRY(Rebuild(pool, before.pool.rebuild_after, task, old.group));
  TRY(WakeAndSettle(pool, old.group, task));  // Even a disk without data had backups on it.
  return report;
}

Result<RebuildReport> RetireDisk(Pool& pool, std::string_view name, const Task& task) {
  const Disk disk = TRY(DiskNamed(pool, name));
  {
    // Behind the gate, so that no blob is still on its way to the disk afterwards.
    const Gate::Pass pass = TRY(pool.shelf().gate(disk.group).Enter(task.stop));
    TRY(CheckCanRetire(pool, disk));
    TRY(TRY(pool.ledger().Write())->disks.Modify(disk.id, [](Disk& row) {
      row.role = DiskRole::kRetiring;
    }));
  }
  RebuildReport report = TRY(Rebuild(pool, pool.config()->pool.rebuild_after, task, disk.group));
  if (pool.ledger().Read()->disks[disk.id].shard_bytes > 0) return report;
  const std::optional<Slot> slot = pool.shelf().SlotOf(disk.id);
  TRY(Dismiss(pool, disk, task));
  if (slot && IsEnclosed(*pool.config(), *slot)) {
    // The next process will not know of it, and so could cut its power while it is mounted.
    const Gate::Pass excused = TRY(pool.shifter().Excuse(*slot, task.stop));
    static_cast<void>(pool.shelf().spin().SleepNow(task.stop));
  }
  return report;
}

}  // namespace archivefs
