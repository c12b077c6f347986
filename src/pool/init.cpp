#include "pool/init.h"

#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <map>
#include <optional>
#include <set>

#include "base/deadline_env.h"
#include "base/text.h"
#include "meta/settings.h"
#include "pool/maintenance/group_work.h"
#include "pool/ondisk/cache_directories.h"
#include "pool/ondisk/disk_store.h"
#include "pool/pool.h"
#include "spinmgr/device/enclosed_power.h"

namespace archivefs {
namespace {

// Less than this cannot hold the reserves and some data.
constexpr uint64_t kMinDiskSize = 4 * kMiB;

// A healthy file system tells its size from memory, or at worst after a spin-up.
constexpr Duration kMeasureTimeout = 20s;

struct DiskShare {
  uint64_t bytes = 0;
  uint32_t disks_on_fs = 0;  // 0 if its path is not there.
};

Result<SpaceInfo> MeasureFileSystem(const DiskConfig& disk, const Platform& platform) {
  Executor* executor = platform.device_executor;
  if (executor == nullptr) executor = platform.executor;
  if (executor == nullptr) executor = &DeviceWatch::SharedExecutor();
  TRY(executor->EnsureThread());
  const DeviceWatch::Options options{
      .name = fmt::format("disk {} at {}", disk.name, disk.path.string()),
      .timeout = kMeasureTimeout};
  const auto watch = std::make_shared<DeviceWatch>(*platform.clock, *executor, options);
  Result<SpaceInfo> space = MakeDeadlineEnv(*platform.env, watch)->Space(disk.path);
  if (space.Is(Code::kTimedOut)) {
    return Fail(Code::kTimedOut, "{}; check the disk and its cable", space.error().message);
  }
  return space ? space : Fail(Code::kNotFound, "{}", space.error().message);
}

Result<std::vector<DiskShare>> ShareFileSystems(const Config& config, const Platform& platform) {
  std::vector<Result<SpaceInfo>> spaces;
  std::map<uint64_t, uint32_t> disks_on_fs;
  for (Slot slot = 0; slot < config.disks.size(); ++slot) {
    spaces.push_back(UnmountedSize(config, slot) ? Fail(Code::kNotFound, "it is not mounted")
                                                 : MeasureFileSystem(config.disks[slot], platform));
    if (spaces.back().Is(Code::kNotFound)) continue;
    const SpaceInfo space = TRY(spaces.back());
    ++disks_on_fs[space.device];
  }
  std::vector<DiskShare> shares(spaces.size());
  for (Slot slot = 0; slot < spaces.size(); ++slot) {
    if (!spaces[slot]) continue;
    const uint32_t count = disks_on_fs[spaces[slot]->device];
    shares[slot] = {spaces[slot]->available / count, count};
  }
  return shares;
}

Failure NoSuchDisk(const Config& config, const DiskConfig& disk) {
  return Fail(Code::kInvalid,
              "{}: disk {}: {} does not exist or is not mounted; mount it, or correct its path",
              config.file.string(), disk.name, disk.path.string());
}

Status MakeCatalog(const Config& config, const InitReport& report,
                   const std::vector<DiskShare>& shares, const Platform& platform) {
  const Layout& layout = report.layout;
  const auto mirror = TRY(LoadMirror(*platform.env, config, false));
  const auto catalog = TRY(Catalog::Create(*mirror));
  const Timestamp now = platform.clock->WallTime();
  TRY(catalog->inodes.Insert({.id = kRootInode,
                              .generation = catalog->state().generation,
                              .mode = S_IFDIR | 0755,
                              .links = 2,
                              .uid = geteuid(),
                              .gid = getegid(),
                              .atime = now,
                              .mtime = now,
                              .ctime = now,
                              .btime = now}));
  std::vector<GroupId> group_of(config.disks.size());
  for (const Group& group : layout.groups) {
    TRY(catalog->disks.Insert(DiskGroup{.id = group.id, .class_id = group.class_id}));
    for (const Slot slot : group.slots) group_of[slot] = group.id;
  }
  for (Slot slot = 0; slot < config.disks.size(); ++slot) {
    TRY(catalog->disks.Insert(Disk{.id = DiskId{static_cast<uint32_t>(slot)},
                                   .name = config.disks[slot].name,
                                   .path = config.disks[slot].path.string(),
                                   .group = group_of[slot],
                                   .capacity_limit = shares[slot].bytes,
                                   .disks_on_fs = shares[slot].disks_on_fs,
                                   .tier = layout.tier_of.empty() ? 0 : layout.tier_of[slot],
                                   .weight = report.capacities[slot]}));
  }
  TRY(catalog->SetSetting(kLayoutSetting, DescribeLayout(config.pool)));
  TRY(catalog->SetSetting(kCreatedSetting, std::to_string(now.seconds)));
  const Snapshot empty_pool = TRY(catalog->TakeSnapshot({.time = now.seconds}));
  TRY(catalog->snapshots.MakeRecoveryPoint(empty_pool.epoch, Backup::kRequired));
  return catalog->Commit(now.seconds);
}

// Notes in `claimed` each disk that it writes to.
Status LabelGroup(DiskArray& array, const Group& group, const OpContext& op,
                  std::set<Slot>& claimed) {
  const auto config = array.config.Get();
  {
    const auto lease = TRY(array.manager.LeaseSlots(group.id, group.slots, op));
    for (const Slot slot : group.slots) {
      const DiskConfig& disk = config->disks[slot];
      TRY(lease.store(slot).CheckUnclaimed());
      claimed.insert(slot);
      TRY(lease.store(slot).Claim(
          {array.pool_id, DiskId{static_cast<uint32_t>(slot)}, group.id, disk.name}));
    }
  }
  return WakeAndBackUp(array, group.id, Priority::kForeground, op);
}

void ReleaseClaimed(DiskArray& array, const Layout& layout, const std::set<Slot>& claimed,
                    const WakeCause& cause) {
  for (Group group : layout.groups) {
    std::erase_if(group.slots, [&](Slot slot) { return !claimed.contains(slot); });
    if (group.slots.empty()) continue;
    const auto lease = array.manager.LeaseSlots(group.id, group.slots, {.cause = cause});
    if (!lease) continue;
    for (const Slot slot : group.slots) {
      static_cast<void>(lease->store(slot).Release());
    }
  }
}

Status LabelDisks(const Config& config, const Layout& layout, const OpContext& op,
                  const Platform& platform) {
  const auto pool = TRY(Pool::Open(config, Pool::Mode::kStepped, platform));
  std::set<Slot> claimed;
  Status labelled;
  for (size_t i = 0; labelled && i < layout.groups.size(); ++i) {
    labelled = LabelGroup(pool->array(), layout.groups[i], op, claimed);
  }
  if (!labelled) ReleaseClaimed(pool->array(), layout, claimed, op.cause);
  // A disk that will not sleep shows in `status`; the pool is made all the same.
  static_cast<void>(pool->spin().SleepNow({}));
  TRY(labelled);
  return pool->Close();
}

void EmptyCacheDirectory(Env& env, const Path& directory) {
  for (const char* name : {kCatalogWalFile, kCatalogFile, kJournalFile, kReserveFile,
                           kBlobDirectory, "label", "label.spare", "lock"}) {
    static_cast<void>(env.Remove(directory / name));
  }
}

}  // namespace

Result<std::vector<uint64_t>> MeasureDisks(const Config& config, const Platform& platform) {
  std::vector<DiskShare> shares(config.disks.size());
  const auto has_capacity = [](const DiskConfig& disk) { return disk.capacity.has_value(); };
  if (!std::ranges::all_of(config.disks, has_capacity))
    shares = TRY(ShareFileSystems(config, platform));
  std::vector<uint64_t> capacities;
  for (Slot slot = 0; slot < shares.size(); ++slot) {
    const DiskConfig& disk = config.disks[slot];
    const std::optional<uint64_t> size =
        disk.capacity ? disk.capacity : UnmountedSize(config, slot);
    if (!size && shares[slot].disks_on_fs == 0) return NoSuchDisk(config, disk);
    capacities.push_back(size.value_or(shares[slot].bytes));
  }
  return capacities;
}

Result<InitReport> InitPool(const Config& config, const OpContext& op, const Platform& platform) {
  Env& env = *platform.env;
  const std::vector<DiskShare> shares = TRY(ShareFileSystems(config, platform));
  InitReport report;
  for (Slot slot = 0; slot < shares.size(); ++slot) {
    const DiskConfig& disk = config.disks[slot];
    if (shares[slot].disks_on_fs == 0) return NoSuchDisk(config, disk);
    report.capacities.push_back(std::min(shares[slot].bytes, disk.capacity.value_or(UINT64_MAX)));
    if (report.capacities.back() < kMinDiskSize) {
      return Fail(Code::kInvalid, "{}: disk {} has room for {}; give it at least {}",
                  config.file.string(), disk.name, FormatBytes(report.capacities.back()),
                  FormatBytes(kMinDiskSize));
    }
  }
  report.layout = TRY(PlanLayout(config, TRY(MeasureDisks(config, platform))));
  for (const Path& directory : config.pool.cache) {
    // A catalog or a log is never overwritten, even if the directory's label is gone.
    if (!env.Stat(directory / kCatalogFile) && !env.Stat(directory / kBlobDirectory)) continue;
    return Fail(Code::kInvalid, "{} belongs to a pool already; choose another cache directory",
                directory.string());
  }
  TRY(Mirror::Format(env, config.pool.cache, PoolId::Random()));
  Status made = MakeCatalog(config, report, shares, platform);
  if (made) made = LabelDisks(config, report.layout, op, platform);
  if (made) return report;
  for (const Path& directory : config.pool.cache) EmptyCacheDirectory(env, directory);
  return Fail(made.error());
}

}  // namespace archivefs
