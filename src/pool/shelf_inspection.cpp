// Shelf: checks each disk's label at each visit, and keeps track of its condition.
#include <algorithm>

#include "base/log.h"
#include "pool/backup_files.h"
#include "pool/disk_files.h"
#include "pool/shelf.h"
#include "spinmgr/device/enclosed_power.h"

namespace archivefs {
namespace {

// How long a disk that failed a write is left alone before it is tried again.
constexpr Duration kShunTime = 10s;

// A smaller gain of free space is taken for the file system's own noise.
constexpr uint64_t kWorthNoticing = 256 * kKiB;

}  // namespace

struct Shelf::Sighting {
  Slot slot = 0;
  Path path;
  Result<DiskLabel> label = Fail(Code::kNotFound, "it did not start");
  std::optional<uint64_t> newest_backup;  // Set if its backups were listed.
  bool took_a_write = false;              // Set if it had failed one, and was tried again.
  bool unpowered = false;
};

Shelf::Sighting Shelf::Look(Slot slot, const Path& path) {
  Sighting sighting{slot, path, ReadDiskLabel(*seams_.env, path)};
  if (sighting.label.Is(Code::kNotFound)) {
    sighting.label = Fail(Code::kNotFound, "{} has no label; is the disk mounted?", path.string());
  } else if (!sighting.label) {
    sighting.label = Fail("its label", sighting.label.error());
  } else if (sighting.label->pool != pool_) {
    sighting.label = Fail(Code::kNotFound, "{} holds a disk of another pool", path.string());
  }
  if (!sighting.label) return sighting;

  const DiskId id = sighting.label->disk;
  std::unique_lock lock(mutex_);
  const bool compare = !compared_.contains(id);
  const auto shunned = shunned_until_.find(id);
  const bool retry = shunned != shunned_until_.end() && shunned->second <= seams_.clock->Now();
  if (retry) shunned->second = seams_.clock->Now() + kShunTime;
  lock.unlock();

  if (compare) {
    const Result<std::vector<BackupName>> backups = ListBackups(*seams_.env, path);
    if (!backups) return {slot, path, Fail(backups.error())};
    sighting.newest_backup = backups->empty() ? 0 : backups->back().number;
  }
  sighting.took_a_write = retry && MendDiskLabel(*seams_.env, path, *sighting.label, true);
  return sighting;
}

Visit Shelf::Inspect(GroupId group, std::unique_ptr<Lease> lease,
                     const std::vector<Slot>& expected) {
  Visit visit;
  visit.group_ = group;
  visit.lease_ = std::move(lease);
  const auto current = config();
  const std::vector<Slot>& ready = visit.lease_->ready();
  const std::vector<DiskPowerStatus> power =
      ready.size() < expected.size() ? spin_->Disks() : std::vector<DiskPowerStatus>();
  std::vector<Sighting> sightings;
  for (const Slot slot : expected) {
    const Path& path = current->disks[slot].path;
    const bool started = std::find(ready.begin(), ready.end(), slot) != ready.end();
    sightings.push_back(started ? Look(slot, path) : Sighting{slot, path});
    if (started || slot >= power.size() || !power[slot].unpowered) continue;
    sightings.back().label = Fail(Code::kNotFound, "{}", power[slot].problem);
    sightings.back().unpowered = true;
  }

  // Not Write: a read-only pool still has to find its disks.
  const Ledger::Access catalog = ledger_.Read();
  std::set<DiskId> seen;
  for (Sighting& sighting : sightings) {
    if (sighting.label && seen.contains(sighting.label->disk)) {
      sighting.label = Fail(Code::kNotFound, "{} holds a second copy of disk {}",
                            sighting.path.string(), sighting.label->name);
    }
    if (sighting.label) Identify(*catalog, sighting);
    if (!sighting.label) continue;
    const DiskId id = sighting.label->disk;
    seen.insert(id);
    Welcome(*catalog, sighting);
    if (catalog->disks[id].group == group) visit.disks_[id] = sighting.path;
  }
  for (const Sighting& sighting : sightings) {
    const std::optional<DiskId> id = sighting.label ? std::nullopt : DiskAt(sighting.slot);
    if (!id) continue;
    const bool absent = sighting.label.Is(Code::kNotFound);
    SetCondition(*catalog, *id, absent ? DiskCondition::kMissing : DiskCondition::kUnreadable,
                 sighting.label.error().message);
    // Nothing is known against the disk itself, so its time towards a rebuild starts over.
    if (!sighting.unpowered) continue;
    static_cast<void>(
        catalog->disks.Modify(*id, [&](Disk& row) { row.troubled_since = ledger_.Now().seconds; }));
  }
  return visit;
}

// A disk found in another's slot trades slots with it. That other is then looked for where this one
// was, so any permutation is undone in as many visits as it has disks.
void Shelf::Identify(Catalog& catalog, Sighting& sighting) {
  const DiskId id = sighting.label->disk;
  const std::optional<Slot> old_slot = SlotOf(id);
  if (!old_slot) {
    sighting.label = Fail(Code::kNotFound, "{} holds a disk {} that is not in the pool",
                          sighting.path.string(), sighting.label->name);
    return;
  }
  if (*old_slot == sighting.slot) return;
  LogInfo("disk {} is now at {}", catalog.disks[id].name, sighting.path.string());
  const auto current = config();
  const auto move = [&](DiskId disk, Slot slot) {
    static_cast<void>(catalog.disks.Modify(
        disk, [&](Disk& row) { row.path = current->disks[slot].path.string(); }));
    const std::lock_guard lock(mutex_);
    slots_[disk] = slot;
  };
  const std::optional<DiskId> other = DiskAt(sighting.slot);
  if (other) move(*other, *old_slot);
  move(id, sighting.slot);
}

void Shelf::Welcome(Catalog& catalog, const Sighting& sighting) {
  const Disk& disk = catalog.disks[sighting.label->disk];
  // A backup's number is committed before the backup is written.
  if (sighting.newest_backup >= catalog.disks[disk.group].next_backup && !catalog.failure()) {
    const std::string message = fmt::format(
        "the catalog is older than its backup on disk {}; unmount, and run `archivectl recover`",
        disk.name);
    LogError("the pool is read-only: {}", message);
    catalog.Abandon({Code::kCorrupt, message});
  }
  const bool unwritable = disk.condition == DiskCondition::kUnwritable && !sighting.took_a_write;
  {
    const std::lock_guard lock(mutex_);
    if (sighting.newest_backup) compared_.insert(disk.id);
    if (!unwritable) shunned_until_.erase(disk.id);
  }
  if (!unwritable) SetCondition(catalog, disk.id, DiskCondition::kOk, "");
}

void Shelf::SetCondition(Catalog& catalog, DiskId disk, DiskCondition condition,
                         const std::string& problem) {
  const Disk before = catalog.disks[disk];
  // On a read-only pool this still changes what `status` shows.
  static_cast<void>(catalog.disks.Modify(disk, [&](Disk& row) {
    if (row.condition == DiskCondition::kOk) row.troubled_since = ledger_.Now().seconds;
    if (condition == DiskCondition::kOk) row.troubled_since = 0;
    row.condition = condition;
    row.problem = problem;
  }));
  if (condition == before.condition) return;
  if (condition == DiskCondition::kOk) {
    LogInfo("disk {} is back", before.name);
  } else {
    LogWarning("disk {}: {}", before.name, problem);
    const std::lock_guard lock(mutex_);
    compared_.erase(disk);
  }
  on_news_();
}

void Shelf::ReportFailure(DiskId disk, const Error& error) {
  const Ledger::Access catalog = ledger_.Read();
  static_cast<void>(catalog->disks.Modify(disk, [](Disk& row) { ++row.errors; }));
  SetCondition(*catalog, disk, DiskCondition::kUnwritable, error.message);
  const std::lock_guard lock(mutex_);
  shunned_until_[disk] = seams_.clock->Now() + kShunTime;
}

Status Shelf::LookForRoom() {
  const std::vector<Disk> disks = ledger_.Read()->disks.all();
  for (const Disk& seen : disks) {
    if (seen.out_of_reach()) continue;
    // A disk in an enclosure is mounted only while it spins.
    const std::optional<Slot> slot = SlotOf(seen.id);
    const bool enclosed = slot && IsEnclosed(*config(), *slot);
    const std::unique_ptr<Lease> lease = enclosed ? spin_->TryAcquire({&*slot, 1}, false) : nullptr;
    if (enclosed && !lease) continue;
    // The kernel answers for a mount point from memory.
    const Result<SpaceInfo> space = seams_.env->Space(seen.path);
    if (!space) continue;
    TRY(TRY(ledger_.Write())->disks.Modify(seen.id, [&](Disk& disk) {
      const uint64_t ceiling = seen.used() + space->available / disk.sharers;
      if (ceiling >= disk.ceiling + kWorthNoticing) disk.ceiling = ceiling;
    }));
  }
  return {};
}

Status Shelf::Measure(const Visit& visit) {
  for (const auto& [id, path] : visit.disks()) {
    const Result<SpaceInfo> space = seams_.env->Space(HomeOn(path));
    if (!space) continue;
    const Ledger::Access catalog = TRY(ledger_.Write());
    TRY(catalog->disks.Modify(
        id, [&](Disk& disk) { disk.ceiling = disk.used() + space->available / disk.sharers; }));
  }
  return {};
}

}  // namespace archivefs
