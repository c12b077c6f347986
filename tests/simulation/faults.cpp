// Faults: the bookkeeping, and whole devices that fail, fill or go. Damage is in damage.cpp.
#include "faults.h"

#include <algorithm>
#include <array>
#include <cerrno>

#include "pool/ondisk/disk_store.h"
#include "support/disk_layout.h"

namespace archivefs {

Path CachePath(size_t cache) { return fmt::format("/cache{}", cache); }

size_t CacheNumber(const Path& directory) {
  return std::stoul(directory.string().substr(std::string_view("/cache").size()));
}

size_t DiskNumber(const Path& mount_point) {
  return std::stoul(mount_point.filename().string().substr(1));
}

Faults::Faults(TestPool& pool, const TestShape& shape, uint64_t room, Random& random, Trace& trace)
    : pool_(pool),
      shape_(shape),
      room_(room),
      random_(random),
      trace_(trace),
      mounts_(shape.disks) {}

std::optional<Error> Faults::Meet(FakeEnv::Op op, const Path& path) {
  const bool changes = op >= FakeEnv::Op::kWrite;
  if (changes && calls_until_death_ > 0 && --calls_until_death_ == 0) {
    trace_("  dies at call {} on {}", static_cast<int>(op), path.string());
    dead_ = true;
  }
  if (dead_) return SystemError("the process is dead", EIO).value();
  MeetStall(op, path);
  for (auto fault = failing_.begin(); fault != failing_.end(); ++fault) {
    if (!path.string().starts_with(fault->under) || !(changes || fault->reads_too)) continue;
    if (fault->calls_left > 0 && --fault->calls_left > 0) continue;
    if (fault->once) {
      trace_("  EIO at call {} on {}", static_cast<int>(op), path.string());
      cache_failed_ = cache_failed_ || fault->has_no_mirror;
      // A mirror may have joined since, and this directory is then dropped.
      if (fault->has_no_mirror && caches_are_changing_) harmed_cache_ = CacheNumber(fault->under);
      failing_.erase(fault);
    }
    return SystemError("cannot use " + path.string(), EIO).value();
  }
  return std::nullopt;
}

void Faults::ArmDeath() { calls_until_death_ = random_.Scale(5) + random_.Below(40); }

void Faults::Disarm() {
  calls_until_death_ = 0;
  dead_ = cache_failed_ = false;
  std::erase_if(failing_, [](const Failing& fault) { return fault.once; });
}

void Faults::InjectOne() {
  struct Kind {
    uint64_t weight;
    void (Faults::*inject)();
  };
  static constexpr auto kKinds = std::to_array<Kind>({
      {3, &Faults::UnplugDisk},
      {3, &Faults::ReplugDisk},
      {2, &Faults::FailDisk},
      {3, &Faults::FailOneDiskWrite},
      {1, &Faults::FillDisk},
      {5, &Faults::DamageDisk},
      {3, &Faults::MisplaceShard},
      {2, &Faults::FailCache},
      {1, &Faults::FillCache},
      {2, &Faults::DamageCache},
      {1, &Faults::LoseMirror},
      {3, &Faults::StallDisk},
      {1, &Faults::StallMirror},
      {2, &Faults::EndStalls},
  });
  troubled_ = true;
  const Kind kind = random_.Weighted(kKinds);
  pool_.Look([&] { (this->*kind.inject)(); });
}

std::vector<size_t> Faults::ConfiguredDisks() {
  std::vector<size_t> disks;
  pool_.Look([&] {
    for (const DiskConfig& disk : pool_.config().disks) disks.push_back(DiskNumber(disk.path));
  });
  return disks;
}

void Faults::PullRetiredDisks() {
  const std::vector<size_t> kept = ConfiguredDisks();
  for (size_t disk = 1; disk <= mounts_; ++disk) {
    if (std::count(kept.begin(), kept.end(), disk) == 0) pool_.PullOut(disk);
  }
}

bool Faults::Harm(size_t disk) {
  for (const auto& entry : harmed_) {
    if (entry.second.contains(disk)) return true;
  }
  std::optional<GroupId> group;
  pool_.Look([&] {
    if (const auto label = DiskStore(pool_.env, TestPool::DiskPath(disk)).ReadLabel())
      group = label->group;
  });
  if (!group || (IsHarmed(*group) && harmed_[*group].size() == shape_.parity)) return false;
  harmed_[*group].insert(disk);
  troubled_ = true;
  return true;
}

std::optional<size_t> Faults::HarmAnyDisk() {
  std::vector<size_t> disks = ConfiguredDisks();
  while (!disks.empty()) {
    const size_t disk = random_.Pick(disks);
    if (!away_.contains(disk) && Harm(disk)) return disk;
    std::erase(disks, disk);
  }
  return std::nullopt;
}

size_t Faults::InsertDisk(std::optional<size_t> in_place_of) {
  const size_t disk = in_place_of ? *in_place_of : ++mounts_;
  const Path path = TestPool::DiskPath(disk);
  EndStall(path);
  pool_.env.RemoveTree(path);
  SetRoom(disk);
  away_.erase(disk);
  std::erase_if(failing_, [&](const Failing& fault) { return fault.under == HomeOn(path); });
  return disk;
}

void Faults::Unplug(size_t disk) {
  trace_("fault: d{} goes away", disk);
  EndStall(TestPool::DiskPath(disk));
  pool_.Unplug(disk);
  away_.insert(disk);
}

void Faults::UnplugDisk() {
  if (const std::optional<size_t> disk = HarmAnyDisk()) Unplug(*disk);
}

void Faults::ReplugDisk() {
  if (away_.empty()) return;
  const size_t disk = random_.Pick(away_);
  trace_("fault: d{} comes back", disk);
  pool_.Replug(disk);
  away_.erase(disk);
}

void Faults::FailDisk() {
  const std::optional<size_t> disk = HarmAnyDisk();
  if (!disk) return;
  const Failing fault{HomeOn(TestPool::DiskPath(*disk)).string(), random_.Scale(5),
                      random_.Percent(60)};
  trace_("fault: d{} fails after {} calls, reads too: {}", *disk, fault.calls_left,
         fault.reads_too);
  failing_.push_back(fault);
}

// This loses nothing, so it may happen to any number of disks.
void Faults::FailOneDiskWrite() { failing_.push_back({"/disks/", random_.Scale(6), false, true}); }

void Faults::Fill(const Path& device) {
  const SpaceInfo space = Must(pool_.env.Space(device));
  const uint64_t left = random_.Scale(18);
  trace_("fault: {} has {} bytes left", device.string(), left);
  if (left < space.available) pool_.env.AddDevice(device, space.total - space.available + left);
}

void Faults::FillDisk() {
  const size_t disk = random_.Pick(ConfiguredDisks());
  if (away_.contains(disk)) return;
  Fill(TestPool::DiskPath(disk));
  full_.insert(disk);
}

void Faults::LoseCaches() {
  trace_("fault: every cache directory is emptied");
  for (const size_t cache : ConfiguredCaches()) EmptyCache(cache);
  std::erase_if(failing_, [](const Failing& fault) { return fault.under.starts_with("/cache"); });
  harmed_cache_ = 0;
  cache_is_full_ = false;
  troubled_ = true;
  if (random_.Percent(25)) return;
  while (const std::optional<size_t> disk = HarmAnyDisk()) Unplug(*disk);
}

void Faults::SwapDisks() {
  std::vector<size_t> disks = ConfiguredDisks();
  for (const auto& entry : harmed_) {
    std::erase_if(disks, [&](size_t disk) { return entry.second.contains(disk); });
  }
  // A disk that is on its way in or out may not be a member, and the other would then be away.
  std::erase_if(disks, [&](size_t disk) {
    return full_.contains(disk) || disk > shape_.disks || retiring_.contains(disk);
  });
  if (disks.size() < 2) return;
  const size_t one = random_.Pick(disks);
  std::erase(disks, one);
  const size_t other = random_.Pick(disks);
  trace_("fault: d{} and d{} swap paths", one, other);
  pool_.env.RenameTree(TestPool::DiskPath(one), "/unplugged/swapping");
  pool_.env.RenameTree(TestPool::DiskPath(other), TestPool::DiskPath(one));
  pool_.env.RenameTree("/unplugged/swapping", TestPool::DiskPath(other));
}

void Faults::Stop() {
  Disarm();
  failing_.clear();
  EndStalls();
  for (size_t count = away_.size(); count > 0; --count) {
    if (random_.Percent(65)) ReplugDisk();
  }
  for (const size_t disk : std::exchange(full_, {})) {
    if (!away_.contains(disk)) SetRoom(disk);
  }
  for (const size_t cache : ConfiguredCaches()) pool_.env.AddDevice(CachePath(cache), kGiB);
  cache_is_full_ = false;
}

void Faults::NoteRetiring(size_t disk) {
  retiring_.insert(disk);
  troubled_ = true;
}

void Faults::NoteRepaired() {
  harmed_.clear();
  away_.clear();
  harmed_cache_ = 0;
  caches_are_changing_ = false;
  troubled_ = false;
}

}  // namespace archivefs
