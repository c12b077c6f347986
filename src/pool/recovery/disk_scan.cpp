#include "pool/recovery/disk_scan.h"

#include <algorithm>
#include <set>

#include "base/check.h"
#include "placement/layout.h"
#include "pool/disks/disk_map.h"

namespace archivefs {
namespace {

// No pool reaches numbers this high, so a file with such a name was not written by archivefs. It is
// ignored, because recovery continues from the highest number that it sees, and could overflow.
constexpr uint64_t kImplausible = uint64_t{1} << 62;

Result<ScannedDisk> ScanDisk(Env& env, Slot slot, const Path& path) {
  const DiskStore store(env, path);
  ScannedDisk disk{.slot = slot, .path = path};
  disk.label = TRY(store.ReadLabel());
  for (const BackupName& name : TRY(ListBackups(store))) {
    if (std::max(name.number, name.last) >= kImplausible) continue;
    disk.backups.push_back(name);
    disk.backup_bytes += store.SpaceOf(name.key()).value_or(0);
  }
  for (const std::string& text : TRY(store.List(ShardArea::kData))) {
    const std::optional<ShardName> name = ShardName::Parse(text);
    if (!name || Raw(name->blob) >= kImplausible) continue;
    disk.highest_blob = std::max(disk.highest_blob, Raw(name->blob));
    disk.shards.push_back(name->attempt + name->index);
  }
  std::sort(disk.shards.begin(), disk.shards.end());
  return disk;
}

Result<PoolId> MajorityPool(const std::vector<ScannedDisk>& disks) {
  std::map<std::string, std::vector<const ScannedDisk*>> by_pool;
  for (const ScannedDisk& disk : disks) by_pool[disk.label.pool.ToString()].push_back(&disk);
  const std::vector<const ScannedDisk*>* most = nullptr;
  for (const auto& [pool, members] : by_pool) {
    if (most == nullptr || members.size() > most->size()) most = &members;
  }
  if (most == nullptr) {
    return Fail(Code::kUnavailable,
                "none of the disks carries a pool's label; mount them, or correct their paths");
  }
  for (const auto& [pool, members] : by_pool) {
    if (&members == most || members.size() < most->size()) continue;
    return Fail(Code::kInvalid, "{} and {} belong to different pools; leave out those of one",
                most->front()->path.string(), members.front()->path.string());
  }
  return most->front()->label.pool;
}

bool SlotsAreAlike(const Config& config) {
  return config.power.method != PowerMethod::kCommand &&
         std::all_of(config.disks.begin(), config.disks.end(),
                     [](const DiskConfig& disk) { return disk.domains.empty() && !disk.method; });
}

}  // namespace

bool ScannedDisk::HasShard(uint64_t attempt, uint32_t index) const {
  return std::binary_search(shards.begin(), shards.end(), attempt + index);
}

DiskScan::DiskScan(Config config, Platform platform, const OpContext& op)
    : config_(std::move(config)), op_(op), platform_(std::move(platform)) {
  own_executor_ = AddExecutors(platform_);
  watches_.emplace(platform_, config_.pool.device_timeout());
}

DiskScan::~DiskScan() { Sleep(); }

std::vector<bool> DiskScan::Sleep() {
  // The operation's stop token is not passed, because a cancelled scan must stop the disks too.
  if (std::exchange(woke_disks_, false)) {
    if (const Status slept = spin_->SleepNow({}); !slept)
      warnings_.push_back(slept.error().message);
  }
  if (!spin_) return std::vector<bool>(config_.disks.size());
  std::vector<bool> asleep;
  for (const DiskPowerStatus& disk : spin_->Disks()) {
    asleep.push_back(disk.state == PowerState::kStandby);
  }
  return asleep;
}

Status DiskScan::Identify(std::span<const Path> unlisted, const PoolId& pool) {
  if (SlotsAreAlike(config_)) return {};
  std::set<Slot> free_slots;
  for (Slot slot = 0; slot < config_.disks.size(); ++slot) free_slots.insert(slot);
  for (const Path& path : unlisted) {
    const Slot guess = SlotAt(path);
    std::unique_ptr<Lease> lease = TRY(LeaseSlots({}, {guess}));
    const Result<DiskLabel> label = DiskStore(watches_->EnvOf(path), path).ReadLabel();
    lease.reset();
    Sleep();
    if (!label || label->pool != pool) continue;
    const auto own = std::find_if(free_slots.begin(), free_slots.end(), [&](Slot slot) {
      return config_.disks[slot].name == label->name;
    });
    if (own == free_slots.end()) continue;
    const Slot slot = free_slots.extract(own).value();
    if (slot == guess) continue;
    std::swap(config_.disks[slot].path, config_.disks[guess].path);
    spin_->Reconfigure(config_);
    // Reading the label may have started the disk while the power command for the guessed slot
    // addressed another one. Lease the right slot, so that Sleep stops this disk.
    TRY(LeaseSlots({}, {slot}));
    Sleep();
  }
  return {};
}

Status DiskScan::Scan(std::span<const Path> paths, std::optional<PoolId> pool) {
  std::vector<Slot> slots;
  for (const Path& path : paths) slots.push_back(SlotAt(path));
  std::sort(slots.begin(), slots.end());
  std::vector<ScannedDisk> seen;
  uint32_t batches = 0;
  for (const std::vector<Slot>& batch : Batches(slots)) {
    op_.ReportProgress("looking at the disks", 0, 0);
    const std::unique_ptr<Lease> lease = TRY(LeaseSlots(GroupId{batches++}, batch));
    std::vector<Result<ScannedDisk>> found(batch.size());
    platform_.executor->ParallelFor(batch.size(), [&](size_t i) {
      const Path& path = config_.disks[batch[i]].path;
      found[i] = std::ranges::count(lease->ready(), batch[i]) > 0
                     ? ScanDisk(watches_->EnvOf(path), batch[i], path)
                     : Fail(Code::kNotFound, "the disk at {} did not start", path.string());
    });
    for (size_t i = 0; i < batch.size(); ++i) {
      if (found[i].Is(Code::kTooNew)) return Fail(found[i].error());
      if (found[i]) seen.push_back(std::move(*found[i]));
      if (!found[i]) path_errors_.emplace(config_.disks[batch[i]].path, found[i].error());
    }
  }
  pool_ = pool ? *pool : TRY(MajorityPool(seen));
  for (ScannedDisk& disk : seen) Admit(std::move(disk));
  return {};
}

void DiskScan::Admit(ScannedDisk disk) {
  if (disk.label.pool != pool_) return Ignore(disk.path, "a disk of another pool");
  const auto duplicate = disks_.find(disk.label.disk);
  if (duplicate == disks_.end()) {
    disks_.emplace(disk.label.disk, std::move(disk));
    return;
  }
  // Until there is a catalog to ask, the disk that was written last is taken for the right one.
  const auto newest = [](const ScannedDisk& d) {
    return std::pair(d.backups.empty() ? 0 : d.backups.back().number, d.highest_blob);
  };
  if (newest(disk) > newest(duplicate->second)) std::swap(disk, duplicate->second);
  if (disk.label.token == duplicate->second.label.token) {
    return Ignore(disk.path, "a second copy of disk " + disk.label.name);
  }
  same_number_.push_back(std::move(disk));
}

void DiskScan::KeepListed(const Catalog& catalog) {
  for (ScannedDisk& disk : std::exchange(same_number_, {})) {
    if (IsListed(catalog, disk.label)) std::swap(disk, disks_.at(disk.label.disk));
    Ignore(disk.path, fmt::format("a disk {} that is not in the pool", disk.label.name));
  }
  std::erase_if(disks_, [&](const auto& entry) {
    const ScannedDisk& disk = entry.second;
    if (IsListed(catalog, disk.label)) return false;
    if (Raw(disk.label.disk) >= catalog.disks.all().size()) return false;  // Its number is free.
    Ignore(disk.path, fmt::format("a disk {} that is not in the pool", disk.label.name));
    return true;
  });
}

void DiskScan::Ignore(const Path& path, const std::string& why) {
  const std::string message = fmt::format("{} holds {}", path.string(), why);
  path_errors_.emplace(path, Error{Code::kNotFound, message});
  warnings_.push_back(message + ", and was ignored");
}

std::map<GroupId, std::vector<BackupName>> DiskScan::Backups() const {
  std::map<GroupId, std::set<BackupName>> names;
  for (const auto& [id, disk] : disks_) {
    names[disk.label.group].insert(disk.backups.begin(), disk.backups.end());
  }
  std::map<GroupId, std::vector<BackupName>> backups;
  for (const auto& [group, set] : names) backups[group].assign(set.begin(), set.end());
  return backups;
}

Result<DiskScan::AwakeGroup> DiskScan::Wake(GroupId group) {
  std::vector<Slot> slots;
  for (const auto& [id, disk] : disks_) {
    if (disk.label.group == group) slots.push_back(disk.slot);
  }
  AwakeGroup awake;
  if (slots.empty()) return awake;
  // Disks that have changed places may be unable to spin together. Only the first batch is woken,
  // and the rest are decoded from parity.
  awake.lease = TRY(LeaseSlots(group, Batches(slots).front()));
  for (const auto& [id, disk] : disks_) {
    if (std::ranges::count(awake.lease->ready(), disk.slot) > 0) {
      awake.stores.emplace(id, DiskStore(watches_->EnvOf(disk.path), disk.path));
    }
  }
  return awake;
}

Result<std::unique_ptr<Lease>> DiskScan::LeaseSlots(GroupId group, const std::vector<Slot>& slots) {
  if (!spin_) spin_ = TRY(MakeSpinManager(config_, platform_));
  TRY(op_.CheckCancelled());
  woke_disks_ = true;
  // At worst the disks start one after another.
  const Duration max_wait = config_.pool.max_wait +
                            static_cast<int64_t>(slots.size()) * config_.power.start_timeout +
                            LongestSwitchOn(config_);
  auto lease = spin_->Acquire({.group = group,
                               .slots = slots,
                               .deadline = platform_.clock->Now() + max_wait,
                               .cause = op_.cause},
                              op_.stop);
  if (!lease) return Fail("cannot wake the disks", lease.error());
  return lease;
}

// Divides `slots` into sets that can each spin together.
std::vector<std::vector<Slot>> DiskScan::Batches(const std::vector<Slot>& slots) const {
  std::vector<std::vector<Slot>> batches;
  for (std::vector<Slot> left = slots; !left.empty();) {
    std::vector<Slot>& batch = batches.emplace_back();
    for (const Slot slot : std::exchange(left, {})) {
      batch.push_back(slot);
      if (batch.size() == 1 || CheckLayout(config_, {.groups = {Group{.slots = batch}}})) continue;
      batch.pop_back();
      left.push_back(slot);
    }
  }
  return batches;
}

Slot DiskScan::SlotAt(const Path& path) const {
  const auto entry = std::ranges::find(config_.disks, path, &DiskConfig::path);
  CHECK(entry != config_.disks.end());
  return static_cast<Slot>(entry - config_.disks.begin());
}

std::vector<Path> DiskPathsOf(const Config& config) {
  std::vector<Path> paths;
  for (const DiskConfig& disk : config.disks) paths.push_back(disk.path);
  return paths;
}

}  // namespace archivefs
