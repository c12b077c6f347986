// Recovery chooses a catalog, makes one cache directory (the primary) consistent with it, and
// refills the others from that one. A directory has no label while it is changed, so no mount sees
// it half done.
#include "pool/recovery/recover.h"

#include <algorithm>
#include <map>
#include <memory>
#include <optional>
#include <tuple>

#include "base/directory_env.h"
#include "base/remove_flat.h"
#include "cache/blob_file.h"
#include "config/loader.h"
#include "meta/settings.h"
#include "meta/sqlite/pages.h"
#include "pool/disks/energy.h"
#include "pool/ondisk/cache_directories.h"
#include "pool/recovery/found_config.h"
#include "pool/recovery/log_salvage.h"
#include "pool/recovery/lost_marks.h"
#include "pool/recovery/reconcile_disks.h"
#include "pool/recovery/recovery_epoch.h"
#include "pool/recovery/watched_caches.h"

namespace archivefs {
namespace {

constexpr size_t kMaxLostFilesListed = 1'000'000;
constexpr const char* kRestoreDirectory = "restoring";

// Whether two directories have different main catalog files. Both can open at the same commit even
// so, if replaying the journal brings the older one forward. If either has a WAL, their main files
// cannot be compared, and this returns false.
bool MainFilesDiffer(Env& env, const Path& first, const Path& second) {
  const auto state_page = [&](const Path& directory) {
    const auto file = env.Open(directory / kCatalogFile, OpenMode::kRead);
    return file ? ReadStatePage(**file) : std::nullopt;
  };
  if (env.Stat(first / kCatalogWalFile) || env.Stat(second / kCatalogWalFile)) return false;
  return state_page(first) != state_page(second);
}

// One run of recovery, after the cache directories are locked and the disks are scanned.
class Recovery {
 public:
  // If `given` is not null, the configuration file is rebuilt too. `watched` gives the cache
  // directories deadlines, which the last usable one does without.
  Recovery(Env& watched, std::vector<ScannedCache> caches, DiskScan& scan,
           const RecoveryPaths* given, const OpContext& op, RecoverReport& report)
      : caches_(std::move(caches)),
        scan_(scan),
        given_(given),
        op_(op),
        env_(caches_.size() > 1 ? watched : *scan.platform().env),
        now_(scan.platform().clock->WallTime()),
        config_(scan.config()),
        report_(report) {}

  Status Run();

 private:
  bool BelongsToPool(const ScannedCache& cache) const;
  Result<bool> HasLostLog(const Catalog& catalog) const;
  ScannedCache* BestCache();
  Result<std::optional<RestoredCatalog>> RestoreIfBetter(Catalog* cached);
  Status UseCache(ScannedCache& primary);
  Status UseRestored(RestoredCatalog restored);
  Status AssessLosses(Catalog& catalog, LogSalvage& log);
  Status UpdateLostMarks(Catalog& catalog);
  Status RestoreConfig(const Catalog& catalog);
  Status Vacate(std::vector<ScannedCache*> others, ScannedCache& primary, LogSalvage& log);
  Result<std::unique_ptr<Mirror>> Refill(const ScannedCache& primary);
  Path Scratch() const { return caches_.front().path / kRestoreDirectory; }

  std::vector<ScannedCache> caches_;
  DiskScan& scan_;
  const RecoveryPaths* const given_;
  const OpContext& op_;
  Env& env_;
  const Timestamp now_;
  Config config_;
  RecoverReport& report_;
  // An Env whose Lock does nothing, for Mirror. `caches_` holds the directories' locks already.
  const std::unique_ptr<Env> unlocked_ = MakeDirectoryEnv(env_, "");
};

Status Recovery::Run() {
  TRY(InspectCatalogs(env_, caches_, op_));
  ScannedCache* best = BestCache();
  Status done = [&]() -> Status {
    auto restored = TRY(RestoreIfBetter(best != nullptr ? best->catalog.get() : nullptr));
    if (restored) return UseRestored(std::move(*restored));
    if (!best->outdated && TRY(HasLostLog(*best->catalog))) {
      report_.warnings.push_back(
          fmt::format("files of the log are gone from {}", best->path.string()));
      return UseRestored(TRY(RestoreCopyOf(*best->catalog, env_, Scratch())));
    }
    if (!best->outdated) return UseCache(*best);
    report_.warnings.push_back(
        fmt::format("the catalog in {} is an old copy, but no backup is later, so it was used",
                    best->path.string()));
    return UseRestored(TRY(RestoreCopyOf(*best->catalog, env_, Scratch())));
  }();
  static_cast<void>(RemoveFlat(env_, Scratch()));  // If it stays, the next recovery removes it.
  return done;
}

// A catalog does not name its pool. If both of a directory's labels are gone, the catalog is
// accepted if the last backup that it records for some group is on the disks.
bool Recovery::BelongsToPool(const ScannedCache& cache) const {
  if (cache.owner) return true;
  auto backups = scan_.Backups();
  return std::ranges::any_of(cache.catalog->disks.groups(), [&](const DiskGroup& group) {
    return std::ranges::any_of(backups[group.id], [&](const BackupName& name) {
      return name.number == group.backup_last && name.last == group.backup_sequence;
    });
  });
}

// Whether a blob that was written since the recovery point has a file in no cache directory. Damage
// within a file is not worth undoing all the other changes for.
Result<bool> Recovery::HasLostLog(const Catalog& catalog) const {
  const uint64_t first_newer = catalog.snapshots.recovery_point().next_blob;
  return std::ranges::any_of(TRY(catalog.blobs.Logged()), [&](const Blob& blob) {
    return Raw(blob.id) >= first_newer && blob.live > blob.held &&
           std::ranges::all_of(caches_, [&](const ScannedCache& cache) {
             return env_.Stat(cache.path / kBlobDirectory / BlobFileName(blob.id))
                 .Is(Code::kNotFound);
           });
  });
}

ScannedCache* Recovery::BestCache() {
  const auto rank = [](const ScannedCache& cache) {
    return std::tuple(cache.catalog->state().sequence, !cache.outdated, cache.current);
  };
  ScannedCache* best = nullptr;
  for (ScannedCache& cache : caches_) {
    if (!cache.catalog && cache.problem.code != Code::kNotFound) {
      report_.warnings.push_back(fmt::format("the catalog in {} could not be used: {}",
                                             cache.path.string(), cache.problem.message));
    }
    if (cache.catalog && BelongsToPool(cache) && (best == nullptr || rank(cache) > rank(*best))) {
      best = &cache;
    }
  }
  return best;
}

// Returns a catalog restored from the disks, or nothing if `cached`, the best catalog in the cache
// directories, should be used. `cached` is *stale* if the disks have a backup that it does not know
// of, from its own recovery epoch or a later one.
//
// `cached`   | Chains that are tried        | The restored catalog is used if
// -----------+------------------------------+----------------------------------------------
// null       | all                          | always; recovery fails if none can be read
// stale      | those of its epoch or later  | its last change is later than that of `cached`,
//            |                              | or some group has a higher backup number
// not stale  | those of earlier epochs that | its last change is later than that of `cached`
//            | go beyond its last change    |
//
// The last row is for disks that were absent during an earlier recovery, and have come back with a
// later backup than the one that was restored then.
Result<std::optional<RestoredCatalog>> Recovery::RestoreIfBetter(Catalog* cached) {
  std::vector<BackupChain> chains = FindChains(scan_);
  const auto restore = [&] {
    return RestoreLatest(scan_, chains, env_, Scratch(), op_, report_.warnings);
  };
  if (cached == nullptr) return std::optional(TRY(restore()));

  const uint64_t epoch = RecoveryEpochOf(cached->state().sequence);
  const uint64_t last_change = TRY(LastChange(*cached)).sequence;
  const auto unknown = UnknownBackups(*cached, scan_);
  const bool stale = std::ranges::any_of(
      unknown, [&](const auto& entry) { return RecoveryEpochOf(entry.second) >= epoch; });
  std::erase_if(chains, [&](const BackupChain& chain) {
    // A stale catalog that was mounted may have made backups of its own, which are no better.
    return stale ? RecoveryEpochOf(chain.reach) < epoch || !unknown.contains(chain.group)
                 : chain.reach <= last_change || RecoveryEpochOf(chain.reach) >= epoch;
  });
  if (chains.empty()) return std::nullopt;
  Result<RestoredCatalog> restored = restore();
  if (restored.Is(Code::kUnavailable)) return std::nullopt;
  if (!restored) return Fail(restored.error());

  Catalog& other = *restored->catalog;
  bool is_better = TRY(LastChange(other)).sequence > last_change;
  // If the stale catalog was mounted, its commit numbers may have overtaken those of the backup
  // that it lacks. The backup numbers still show that it is behind.
  for (const DiskGroup& group : other.disks.groups()) {
    const bool is_new = Raw(group.id) >= cached->disks.groups().size();
    const bool is_ahead = is_new || group.next_backup > cached->disks[group.id].next_backup;
    is_better = is_better || (stale && is_ahead);
  }
  if (!is_better) return std::nullopt;
  report_.warnings.emplace_back("the catalog in the cache was older than its backup on the disks");
  return std::optional(std::move(*restored));
}

// Notes in the catalog, and in the report, what the disks and the log lack.
Status Recovery::AssessLosses(Catalog& catalog, LogSalvage& log) {
  const CommitPoint point = TRY(LastChange(catalog));
  report_.sequence = point.sequence;
  report_.restored_time = point.time;
  for (const auto& entry : UnknownBackups(catalog, scan_)) {
    report_.warnings.push_back(fmt::format(
        "group {} has a backup with changes that the pool lacks; to save them, run `archivectl "
        "extract` on that group's disks alone before mounting, with as many as can be found",
        Raw(entry.first)));
  }
  const DiskFindings disks = TRY(ReconcileDisks(catalog, scan_, now_.seconds));
  report_.missing_disks = disks.missing;
  report_.warnings.insert(report_.warnings.end(), disks.warnings.begin(), disks.warnings.end());
  if (const uint64_t absent = TRY(ReconcileShards(catalog, scan_, op_)); absent > 0) {
    report_.warnings.push_back(
        fmt::format("{} shards are gone from their disks; run `archivectl scrub --all`", absent));
  }
  TRY(log.RecordLosses());
  return given_ != nullptr ? RestoreConfig(catalog) : Status();
}

// If the catalog was sound and only disks are away, no file is marked: the disks may just not be
// mounted, and the pool is no worse off than before the recovery.
Status Recovery::UpdateLostMarks(Catalog& catalog) {
  TRY(UnmarkWholeFiles(catalog, report_.lost));
  if (report_.source != RecoverySource::kDisks && !report_.missing_disks.empty()) return {};
  return MarkLostFiles(catalog, report_.lost);
}

Status Recovery::RestoreConfig(const Catalog& catalog) {
  std::map<std::string, Path> paths;
  for (const Disk& disk : catalog.disks.all()) {
    if (!disk.out_of_reach()) paths[disk.name] = disk.path;
  }
  const std::string text = TRY(catalog.Setting(kConfigSetting)).value_or(config_.text);
  config_ = TRY(RebuildConfig(text, given_->config_file, given_->cache, paths));
  report_.wrote_config = ReadFile(env_, config_.file, kMaxConfigBytes).value_or("") != config_.text;
  if (const std::optional<Path> old = TRY(InstallConfig(env_, config_))) {
    report_.set_aside.push_back(*old);
  }
  return {};
}

Status Recovery::UseCache(ScannedCache& primary) {
  Catalog& on_overlay = *primary.catalog;  // Changes to it are not written to the directory.
  const uint64_t sequence = on_overlay.state().sequence;
  const bool has_unknown_backups = !UnknownBackups(on_overlay, scan_).empty();
  const bool recorded_spinning =
      std::ranges::count(on_overlay.disks.all(), PowerState::kActive, StoredPower) > 0;
  std::vector<ScannedCache*> others;
  bool went_back = has_unknown_backups;
  for (ScannedCache& cache : caches_) {
    const bool is_up_to_date = cache.catalog && !cache.outdated &&
                               cache.catalog->state().sequence == sequence &&
                               !MainFilesDiffer(env_, primary.path, cache.path);
    if (&cache == &primary || (primary.current && cache.current && is_up_to_date)) continue;
    others.push_back(&cache);
    went_back = went_back || (cache.current && !primary.current);
  }
  // Bytes that have been cut from a file, or have a cold copy already, do not count as lost.
  TRY(on_overlay.FinishExtentJobs());
  LogSalvage log(env_, scan_.pool(), on_overlay);
  TRY(log.Examine(caches_, &primary, op_));
  TRY(AssessLosses(on_overlay, log));
  report_.lost = TRY(FindLostFiles(on_overlay, kMaxLostFilesListed));
  const uint64_t changes_before_marks = on_overlay.pending_changes();
  TRY(UpdateLostMarks(on_overlay));
  const bool marks_change = on_overlay.pending_changes() != changes_before_marks;
  const bool sound = others.empty() && primary.current && !went_back;
  const bool has_log = std::ranges::all_of(caches_, [&](const ScannedCache& cache) {
    return env_.Stat(cache.path / kBlobDirectory).has_value();
  });
  if (!sound || !has_log) report_.source = RecoverySource::kMirror;

  if (!sound) TRY(Vacate(others, primary, log));
  // This runs even if every directory is sound, because an earlier recovery may have been killed
  // before it synced its last changes.
  const std::unique_ptr<Mirror> mirror = TRY(Refill(primary));
  if (!went_back && !recorded_spinning && !marks_change) return {};
  const std::unique_ptr<Catalog> catalog = TRY(Catalog::Open(*mirror));
  if (went_back)
    TRY(BeginRecoveryEpoch(*catalog, scan_, {.highest_blob_id = log.next_blob(), .now = now_}));
  TRY(UpdateLostMarks(*catalog));
  // The next mount must not take disks that recovery has stopped for spinning.
  TRY(RecordPowerStates(*catalog, scan_, scan_.Sleep()));
  return catalog->Commit(now_.seconds);
}

Status Recovery::UseRestored(RestoredCatalog restored) {
  report_.source = RecoverySource::kDisks;
  Catalog& catalog = *restored.catalog;
  TRY(catalog.FinishExtentJobs());
  LogSalvage log(env_, scan_.pool(), catalog);
  TRY(log.Examine(caches_, nullptr, op_));
  TRY(AssessLosses(catalog, log));
  RecoveryEpochStart start{
      .highest_blob_id = log.next_blob(), .restored_chain = restored.chain, .now = now_};
  std::vector<ScannedCache*> all;
  for (ScannedCache& cache : caches_) {
    all.push_back(&cache);
    if (!cache.catalog) continue;
    start.highest_sequence = std::max(start.highest_sequence, cache.catalog->state().sequence);
    start.highest_blob_id = std::max(start.highest_blob_id, cache.catalog->state().next_blob);
  }
  const std::optional<Rollback> rollback = TRY(RollBackIfLogIsLost(catalog));
  if (!rollback) TRY(MakeLastCommitRecoveryPoint(catalog));
  TRY(BeginRecoveryEpoch(catalog, scan_, start));
  if (rollback) {
    report_.rolled_back = true;
    report_.snapshots = rollback->snapshots;
    report_.sequence = rollback->point.sequence;
    report_.restored_time = rollback->point.time;
    report_.salvage = TRY(SalvageNewerFiles(catalog, *rollback, now_));
  }
  report_.lost = TRY(FindLostFiles(catalog, kMaxLostFilesListed));
  TRY(UpdateLostMarks(catalog));
  TRY(RecordPowerStates(catalog, scan_, scan_.Sleep()));
  TRY(catalog.SetSetting(kConfigSetting, config_.text));
  TRY(catalog.Commit(now_.seconds));
  // This checkpoints the WAL, so that the main file holds the whole catalog.
  TRY(catalog.CreateImage());

  ScannedCache& primary = caches_.front();
  TRY(Vacate(all, primary, log));
  restored.catalog.reset();
  TRY(env_.Rename(Scratch() / kCatalogFile, primary.path / kCatalogFile));
  TRY(env_.SyncDirectory(primary.path));
  TRY(Refill(primary));
  return {};
}

// Empties the directories `others`, which may include `primary`, of everything but the log that
// `primary` is to keep.
Status Recovery::Vacate(std::vector<ScannedCache*> others, ScannedCache& primary, LogSalvage& log) {
  TRY(op_.CheckCancelled());
  SetAside primary_aside(env_, primary.path);
  const bool primary_is_kept = std::ranges::count(others, &primary) == 0;
  if (primary_is_kept) TRY(log.Gather(primary, primary_aside));
  // Skip the directories whose labels show that they are behind a current primary. They hold
  // nothing that the primary lacks, so Refill overwrites them as a mount would, and nothing is set
  // aside.
  std::erase_if(others, [&](const ScannedCache* cache) {
    const bool is_behind = primary_is_kept && primary.current && cache->label && !cache->current;
    if (cache != &primary) report_.refilled.push_back(cache->path);
    return is_behind;
  });
  // Labels are removed from the worst directory first. If recovery is interrupted here, a mount
  // cannot pick a worse catalog than it would have before.
  std::ranges::stable_sort(others, {}, [](const ScannedCache* cache) {
    return std::tuple(cache->current, cache->catalog ? cache->catalog->state().sequence : 0);
  });
  for (ScannedCache* cache : others) {
    TRY(Unlabel(env_, cache->path));
    cache->label.reset();
  }
  if (!primary_is_kept) TRY(log.Gather(primary, primary_aside));
  for (const ScannedCache* cache : others) {
    SetAside own_aside(env_, cache->path);
    SetAside& aside = cache == &primary ? primary_aside : own_aside;
    // The order matters if this is interrupted. The blobs go first, because only the catalog tells
    // which of them belong to the log. The main file goes before its WAL, because without the WAL
    // it would look like a sound, older catalog.
    TRY(log.Clear(*cache, cache == &primary, aside));
    for (const char* name : {kCatalogFile, kCatalogWalFile, kJournalFile}) {
      if (env_.Stat(cache->path / name).Is(Code::kNotFound)) continue;
      TRY(aside.Move(cache->path / name));
      TRY(aside.Sync());
      TRY(env_.SyncDirectory(cache->path));
    }
    if (own_aside.path()) report_.set_aside.push_back(*own_aside.path());
  }
  if (primary_aside.path()) report_.set_aside.push_back(*primary_aside.path());
  return {};
}

Result<std::unique_ptr<Mirror>> Recovery::Refill(const ScannedCache& primary) {
  if (!primary.label || !primary.label->complete()) {
    TRY(Mirror::Format(*unlocked_, {&primary.path, 1}, scan_.pool()));
  }
  Config usable = config_;
  usable.pool.cache.clear();
  for (const ScannedCache& cache : caches_) usable.pool.cache.push_back(cache.path);
  op_.ReportProgress("filling the cache directories", 0, 0);
  std::unique_ptr<Mirror> mirror = TRY(LoadMirror(*unlocked_, usable, true));
  for (const MirrorStatus& directory : mirror->Directories()) {
    if (directory.healthy) continue;
    return Fail(Code::kIo, "the cache directory {}: {}; mend it and run `archivectl recover` again",
                directory.path.string(), directory.problem);
  }
  return mirror;
}

std::optional<PoolId> OwnerOf(const std::vector<ScannedCache>& caches) {
  for (const ScannedCache& cache : caches) {
    if (cache.owner) return cache.owner;
  }
  return std::nullopt;
}

Result<RecoverReport> FinishRecovery(Env& watched, std::vector<ScannedCache> caches, DiskScan& scan,
                                     const RecoveryPaths* given, const OpContext& op,
                                     RecoverReport report) {
  Recovery recovery(watched, std::move(caches), scan, given, op, report);
  const Status done = recovery.Run();
  scan.Sleep();  // The disks are stopped while the cache directories are still locked.
  TRY(done);
  report.warnings.insert(report.warnings.end(), scan.warnings().begin(), scan.warnings().end());
  report.degraded = !report.warnings.empty() || !report.missing_disks.empty();
  return report;
}

// A directory that has no mirror is waited for, however long it takes.
std::unique_ptr<Env> WatchMirrors(const Platform& platform, std::span<const Path> directories,
                                  Duration timeout) {
  return WatchCaches(platform, directories.first(directories.size() > 1 ? directories.size() : 0),
                     timeout);
}

Status CheckOwner(const Path& cache, const std::optional<PoolId>& owner, const PoolId& pool) {
  if (!owner || *owner == pool) return {};
  return Fail(Code::kInvalid,
              "the cache directory {} belongs to another pool than the disks; name another "
              "directory, and another configuration file with -c",
              cache.string());
}

}  // namespace

Result<RecoverReport> Recover(const Config& config, const OpContext& op, Platform platform) {
  const std::unique_ptr<ThreadPool> threads = AddExecutors(platform);
  const auto watched = WatchMirrors(platform, config.pool.cache, config.pool.device_timeout());
  RecoverReport report;
  std::vector<ScannedCache> caches = TRY(LockCaches(*watched, config.pool.cache, report.warnings));
  DiskScan scan(config, std::move(platform), op);
  TRY(scan.Scan(DiskPathsOf(config), OwnerOf(caches)));
  return FinishRecovery(*watched, std::move(caches), scan, nullptr, op, std::move(report));
}

Result<RecoverReport> RecoverWithoutConfig(const RecoveryPaths& given, const OpContext& op,
                                           Platform platform) {
  const std::unique_ptr<ThreadPool> threads = AddExecutors(platform);
  const auto watched = WatchMirrors(platform, given.cache, PoolConfig().device_timeout());
  Env& env = *watched;
  RecoverReport report;
  TRY(KeepPoolClosed(env, given.cache));
  const FoundConfig found = TRY(FindConfig(platform, given.disks, given.config_file));
  const Result<Config> cached = LoadConfig(env, given.config_file);
  const std::vector<Path> configured = cached ? cached->pool.cache : std::vector<Path>();
  // The directories that were not given may have been given up because they hang.
  std::vector<Path> others = found.config.pool.cache;
  others.insert(others.end(), configured.begin(), configured.end());
  const auto others_env = WatchCaches(platform, others, found.config.pool.device_timeout());
  const auto owner_of = [&](const Path& path) {
    return Mirror::Owner(std::ranges::count(given.cache, path) > 0 ? env : *others_env, path);
  };
  for (const Path& path : configured) {
    if (const Result<PoolId> owner = owner_of(path)) TRY(CheckOwner(path, *owner, found.pool));
  }
  std::vector<Path> former;
  for (const Path& path : found.config.pool.cache) {
    const Result<PoolId> owner = owner_of(path);
    if (!owner || *owner != found.pool || std::ranges::count(given.cache, path) > 0) continue;
    former.push_back(path);
    report.warnings.push_back(fmt::format(
        "{} is a cache directory of this pool too, and was not used; never mount the pool from it",
        path.string()));
  }
  const auto locks = TRY(KeepPoolClosed(*others_env, former));
  std::vector<ScannedCache> caches = TRY(LockCaches(env, given.cache, report.warnings));
  for (const ScannedCache& cache : caches) TRY(CheckOwner(cache.path, cache.owner, found.pool));
  Config scanned = found.config;
  // The spin manager keeps its records of unmounted disks in the cache directories.
  scanned.pool.cache = given.cache;
  DiskScan scan(scanned, std::move(platform), op);
  TRY(ScanFoundDisks(found, DiskPathsOf(found.config), scan));
  return FinishRecovery(*watched, std::move(caches), scan, &given, op, std::move(report));
}

}  // namespace archivefs
