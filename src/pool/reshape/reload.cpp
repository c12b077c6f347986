#include "pool/reshape/reload.h"

#include <algorithm>
#include <set>
#include <string>

#include "base/log.h"
#include "base/text.h"
#include "config/loader.h"
#include "meta/settings.h"
#include "placement/layout.h"
#include "placement/shard_limits.h"

namespace archivefs {
namespace {

std::set<Slot> SlotsInUse(const Layout& layout) {
  std::set<Slot> slots;
  for (const Group& group : layout.groups) slots.insert(group.slots.begin(), group.slots.end());
  return slots;
}

// Fails if a group that can take data now could take none under `next`.
Status CheckStripesStillFit(const Config& running, const Config& next, const Layout& layout) {
  for (const Group& group : layout.groups) {
    const size_t width = WidestStripe(next, group.slots, layout.tier_of);
    if (width > next.pool.parity) continue;
    if (WidestStripe(running, group.slots, layout.tier_of) <= running.pool.parity) continue;
    return Fail(Code::kInvalid,
                "{}: a stripe in group {} could have only {} shards, which leaves none for data "
                "beside parity {}; lower parity, raise max_shards, or add disks first",
                Printable(next.file.string()), Raw(group.id), width, next.pool.parity);
  }
  return {};
}

// Fails if writes that the pool has accepted would have no room under `next`.
Status CheckLogStillFits(const DiskArray& array, const Catalog& catalog, const Config& next,
                         uint64_t cache_size) {
  const LiveConfig trial(next);
  if (SpaceAccounting(catalog, trial, array.map, cache_size).HasRoomForLog(catalog) ||
      !array.space.HasRoomForLog(catalog)) {
    return {};
  }
  return Fail(Code::kInvalid,
              "{}: these settings leave the disks no room for the {} that wait in the log; run "
              "`archivectl flush` first",
              Printable(next.file.string()), FormatBytes(catalog.blobs.logged_bytes()));
}

// Returns once every write to a group that was in progress at the call has ended.
void AwaitGroupWriters(DiskArray& array) {
  const std::vector<DiskGroup> groups = array.meta.Lock()->disks.groups();
  for (const DiskGroup& group : groups) {
    static_cast<void>(array.locks.LockWithoutLease(group.id, {}));
  }
}

}  // namespace

Result<MergedConfig> Reloader::Compare() const {
  const auto current_layout = [&] { return array_.map.LayoutOf(*array_.meta.Lock()); };
  Layout layout;
  Config file;
  // A disk that joins or leaves meanwhile would make the file seem not to fit the pool.
  do {
    layout = current_layout();
    file = TRY(LoadConfig(env_, array_.config.Get()->file));
  } while (SlotsInUse(layout) != SlotsInUse(current_layout()));
  const auto running = array_.config.Get();
  TRY(CheckSameLayout(DescribeLayout(running->pool), file));
  MergedConfig merged = TRY(MergeConfig(*running, file, SlotsInUse(layout)));
  if (merged.applied.empty()) return merged;
  TRY(CheckLayout(merged.config, layout));
  TRY(CheckStripesStillFit(*running, merged.config, layout));
  const uint64_t cache_size = TRY(CacheSizeUnder(merged.config));
  TRY(CheckLogStillFits(array_, *array_.meta.Lock(), merged.config, cache_size));
  return merged;
}

Result<MergedConfig> Reloader::Reload(const OpContext& op) {
  TRY(Compare());  // A mistake is reported without waiting.
  op.ReportProgress("waiting for a destage or a disk change to end", 0, 0);
  const FairMutex::Guard paused = TRY(destager_.Pause(op.stop));
  MergedConfig merged = TRY(Compare());
  const Config& next = merged.config;
  const uint32_t old_parity = array_.config.Get()->pool.parity;
  const uint64_t cache_size = TRY(CacheSizeUnder(next));
  TRY(array_.meta.CheckWritable());

  if (!merged.applied.empty()) {
    array_.manager.Reconfigure(next);
    array_.space.Reconfigure(*array_.meta.Lock(), cache_size);
    store_.SetCapacity(cache_size);
    array_.events.config_changed.Emit();
  }
  for (const ConfigChange& change : merged.applied) {
    LogInfo("{} is now {}, and was {}", change.key, change.after, change.before);
  }

  if (next.pool.parity != old_parity) AwaitGroupWriters(array_);
  const Status stored = [&]() -> Status {
    MetaStore::Txn catalog = TRY(array_.meta.LockForUpdate());
    TRY(AdoptConfig(*catalog, next));
    TRY(array_.map.UpdateClasses(*catalog));
    return array_.meta.Commit(catalog);
  }();
  if (!stored) return Fail("the settings are in force, but the catalog lacks them", stored.error());
  return merged;
}

// A default that was not edited stays as it was worked out at the mount.
Result<uint64_t> Reloader::CacheSizeUnder(const Config& next) const {
  if (next.pool.cache_size == array_.config.Get()->pool.cache_size) return store_.usage().capacity;
  return CacheSize(next, mirror_);
}

Result<uint64_t> CacheSize(const Config& config, Mirror& mirror) {
  if (config.pool.cache_size) return *config.pool.cache_size;
  return std::max(TRY(mirror.Space(".")).total / 2, kMinCacheSize);
}

Status AdoptConfig(Catalog& catalog, const Config& config) {
  const std::string parity = std::to_string(config.pool.parity);
  if (TRY(catalog.Setting(kParitySetting)) != parity) {
    for (const DiskGroup& group : catalog.disks.groups()) {
      TRY(catalog.disks.Modify(group.id, [](DiskGroup& row) { row.backup_first = 0; }));
    }
  }
  TRY(catalog.SetSetting(kParitySetting, parity));
  return catalog.SetSetting(kConfigSetting, config.text);
}

}  // namespace archivefs
