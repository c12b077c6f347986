// Recovery chooses a catalog, makes one cache directory right for it, and refills the others from
// that one. A directory has no label while it is changed, so no mount sees it half done.
#include "pool/recover.h"

#include <algorithm>
#include <tuple>

#include "base/directory_env.h"
#include "meta/pages.h"
#include "pool/backup.h"
#include "pool/cache_directories.h"
#include "pool/era.h"
#include "pool/found_config.h"
#include "pool/log_salvage.h"
#include "pool/sightings.h"

namespace archivefs {
namespace {

constexpr size_t kMaxLostFilesListed = 1'000'000;
constexpr const char* kRestoreDirectory = "restoring";

// Two catalogs may reach the same commit only because the journal has brought one forward.
bool MainFilesDiffer(Env& env, const Path& first, const Path& second) {
  const auto state_page = [&](const Path& directory) {
    const auto file = env.Open(directory / kCatalogFile, OpenMode::kRead);
    return file ? ReadStatePage(**file) : std::nullopt;
  };
  if (env.Stat(first / kCatalogWalFile) || env.Stat(second / kCatalogWalFile)) return false;
  return state_page(first) != state_page(second);
}

class Recovery {
 public:
  // With `remains`, the configuration is rebuilt too.
  Recovery(std::vector<SeenCache> caches, DiskSurvey& survey, const PoolRemains* remains,
           const Task& task, RecoverReport& report)
      : caches_(std::move(caches)),
        survey_(survey),
        remains_(remains),
        task_(task),
        env_(*survey.seams().env),
        now_(survey.seams().clock->WallTime()),
        config_(survey.config()),
        report_(report) {}

  Status Run();

 private:
  bool IsOurs(const SeenCache& cache) const;
  SeenCache* BestCache();
  Result<std::optional<RestoredCatalog>> RestoreIfBetter(Catalog* present);
  Status UseCache(SeenCache& home);
  Status UseRestored(RestoredCatalog restored);
  Status TakeStock(Catalog& catalog, LogSalvage& log);
  Status RestoreConfig(Catalog& catalog);
  Status Vacate(std::vector<SeenCache*> others, SeenCache& home, LogSalvage& log);
  Result<std::unique_ptr<Mirror>> Refill(const SeenCache& home);
  Path Scratch() const { return caches_.front().path / kRestoreDirectory; }

  std::vector<SeenCache> caches_;
  DiskSurvey& survey_;
  const PoolRemains* const remains_;
  const Task& task_;
  Env& env_;
  const Timestamp now_;
  Config config_;
  RecoverReport& report_;
  const std::unique_ptr<Env> unlocked_ = MakeDirectoryEnv(env_, "");  // We hold the locks.
};

Status Recovery::Run() {
  TRY(InspectCatalogs(env_, caches_, task_));
  SeenCache* best = BestCache();
  Status done = [&]() -> Status {
    auto restored = TRY(RestoreIfBetter(best != nullptr ? best->catalog.get() : nullptr));
    if (restored) return UseRestored(std::move(*restored));
    if (!best->outdated) return UseCache(*best);
    report_.warnings.push_back(
        fmt::format("the catalog in {} is an old copy, but no backup is later, so it was used",
                    best->path.string()));
    return UseRestored(TRY(RestoreCopyOf(*best->catalog, env_, Scratch())));
  }();
  static_cast<void>(RemoveScratch(env_, Scratch()));  // If it stays, the next recovery removes it.
  return done;
}

// A catalog does not name its pool. Where both labels are gone, its record of a backup has to do.
bool Recovery::IsOurs(const SeenCache& cache) const {
  if (cache.owner) return true;
  auto backups = survey_.Backups();
  return std::ranges::any_of(cache.catalog->disks.groups(), [&](const DiskGroup& group) {
    return std::ranges::any_of(backups[group.id], [&](const BackupName& name) {
      return name.number == group.backup_last && name.last == group.backup_sequence;
    });
  });
}

SeenCache* Recovery::BestCache() {
  const auto rank = [](const SeenCache& cache) {
    return std::tuple(cache.catalog->state().sequence, !cache.outdated, cache.current);
  };
  SeenCache* best = nullptr;
  for (SeenCache& cache : caches_) {
    if (!cache.catalog && cache.problem.code != Code::kNotFound) {
      report_.warnings.push_back(fmt::format("the catalog in {} could not be used: {}",
                                             cache.path.string(), cache.problem.message));
    }
    if (cache.catalog && IsOurs(cache) && (best == nullptr || rank(cache) > rank(*best))) {
      best = &cache;
    }
  }
  return best;
}

Result<std::optional<RestoredCatalog>> Recovery::RestoreIfBetter(Catalog* present) {
  std::vector<BackupChain> chains = FindChains(survey_);
  const auto restore = [&] {
    return RestoreLatest(survey_, chains, env_, Scratch(), task_, report_.warnings);
  };
  if (present == nullptr) return std::optional(TRY(restore()));

  const uint64_t era = EraOf(present->state().sequence);
  const uint64_t last_change = TRY(LastChange(*present)).sequence;
  const auto unknown = UnknownBackups(*present, survey_);
  const bool stale =
      std::ranges::any_of(unknown, [&](const auto& entry) { return EraOf(entry.second) >= era; });
  // Otherwise only disks that an earlier recovery had to do without can have more.
  std::erase_if(chains, [&](const BackupChain& chain) {
    return stale ? EraOf(chain.reach) < era
                 : chain.reach <= last_change || EraOf(chain.reach) >= era;
  });
  if (chains.empty()) return std::nullopt;
  Result<RestoredCatalog> restored = restore();
  if (restored.Is(Code::kUnavailable)) return std::nullopt;
  if (!restored) return Fail(restored.error());

  Catalog& other = *restored->catalog;
  bool is_better = TRY(LastChange(other)).sequence > last_change;
  // A stale catalog that has been mounted may have counted further than the backup that it lacks.
  for (const DiskGroup& group : other.disks.groups()) {
    if (!stale || Raw(group.id) >= present->disks.groups().size()) continue;
    is_better = is_better || group.next_backup > present->disks[group.id].next_backup;
  }
  if (!is_better) return std::nullopt;
  report_.warnings.emplace_back("the catalog in the cache was older than its backup on the disks");
  return std::optional(std::move(*restored));
}

// Notes in the catalog, and in the report, what the disks and the log lack.
Status Recovery::TakeStock(Catalog& catalog, LogSalvage& log) {
  const Moment moment = TRY(LastChange(catalog));
  report_.sequence = moment.sequence;
  report_.restored_time = moment.time;
  for (const auto& entry : UnknownBackups(catalog, survey_)) {
    report_.warnings.push_back(fmt::format(
        "group {} has a backup with changes that the pool lacks; to save them, run `archivectl "
        "extract` on that group's disks alone before mounting, with as many as can be found",
        Raw(entry.first)));
  }
  const DiskFindings disks = TRY(NoteDisks(catalog, survey_, now_.seconds));
  report_.missing_disks = disks.missing;
  report_.warnings.insert(report_.warnings.end(), disks.warnings.begin(), disks.warnings.end());
  if (const uint64_t absent = TRY(NoteAbsentShards(catalog, survey_, task_)); absent > 0) {
    report_.warnings.push_back(
        fmt::format("{} shards are gone from their disks; run `archivectl scrub --all`", absent));
  }
  TRY(log.RecordLosses());
  report_.lost = TRY(FindLostFiles(catalog, kMaxLostFilesListed));
  return remains_ != nullptr ? RestoreConfig(catalog) : Status();
}

Status Recovery::RestoreConfig(Catalog& catalog) {
  std::map<std::string, Path> paths;
  for (const Disk& disk : catalog.disks.all()) {
    if (!disk.out_of_reach()) paths[disk.name] = disk.path;
  }
  const std::string text = TRY(catalog.Setting(kConfigSetting)).value_or(config_.text);
  config_ = TRY(RebuildConfig(text, remains_->config_file, remains_->cache, paths));
  report_.wrote_config = ReadFile(env_, config_.file, kMaxConfigBytes).value_or("") != config_.text;
  if (const std::optional<Path> old = TRY(InstallConfig(env_, config_))) {
    report_.set_aside.push_back(*old);
  }
  return {};
}

Status Recovery::UseCache(SeenCache& home) {
  Catalog& draft = *home.catalog;
  const uint64_t sequence = draft.state().sequence;
  const bool outrun = !UnknownBackups(draft, survey_).empty();
  const bool recorded_spinning = std::ranges::count(draft.disks.all(), 1U, &Disk::power) > 0;
  std::vector<SeenCache*> others;
  bool went_back = outrun;
  for (SeenCache& cache : caches_) {
    const bool level = cache.catalog && !cache.outdated &&
                       cache.catalog->state().sequence == sequence &&
                       !MainFilesDiffer(env_, home.path, cache.path);
    if (&cache == &home || (home.current && cache.current && level)) continue;
    others.push_back(&cache);
    went_back = went_back || (cache.current && !home.current);
  }
  LogSalvage log(env_, survey_.pool(), draft);
  TRY(log.Examine(caches_, &home, task_));
  TRY(TakeStock(draft, log));
  const bool sound = others.empty() && home.current && !went_back;
  const bool has_log = std::ranges::all_of(caches_, [&](const SeenCache& cache) {
    return env_.Stat(cache.path / kBlobDirectory).has_value();
  });
  if (!sound || !has_log) report_.source = RecoverySource::kMirror;

  if (!sound) TRY(Vacate(others, home, log));
  // Even if all is sound: a recovery that was killed may have left its last changes unsynced.
  const std::unique_ptr<Mirror> mirror = TRY(Refill(home));
  if (!went_back && !recorded_spinning) return {};
  const std::unique_ptr<Catalog> catalog = TRY(Catalog::Open(*mirror));
  if (went_back) TRY(BeginEra(*catalog, survey_, {.past_blob = log.next_blob(), .now = now_}));
  // The next mount must not take disks that we have stopped for spinning.
  TRY(NotePower(*catalog, survey_, survey_.Sleep()));
  return catalog->Commit(now_.seconds);
}

Status Recovery::UseRestored(RestoredCatalog restored) {
  report_.source = RecoverySource::kDisks;
  Catalog& catalog = *restored.catalog;
  LogSalvage log(env_, survey_.pool(), catalog);
  TRY(log.Examine(caches_, nullptr, task_));
  TRY(TakeStock(catalog, log));
  EraStart start{.past_blob = log.next_blob(), .proven = restored.chain, .now = now_};
  std::vector<SeenCache*> all;
  for (SeenCache& cache : caches_) {
    all.push_back(&cache);
    if (!cache.catalog) continue;
    start.past_sequence = std::max(start.past_sequence, cache.catalog->state().sequence);
    start.past_blob = std::max(start.past_blob, cache.catalog->state().next_blob);
  }
  TRY(BeginEra(catalog, survey_, start));
  TRY(NotePower(catalog, survey_, survey_.Sleep()));
  TRY(catalog.SetSetting(kConfigSetting, config_.text));
  TRY(catalog.Commit(now_.seconds));
  TRY(catalog.CreateImage());  // All of it is then durably in the main file.

  SeenCache& home = caches_.front();
  TRY(Vacate(all, home, log));
  restored.catalog.reset();
  TRY(env_.Rename(Scratch() / kCatalogFile, home.path / kCatalogFile));
  TRY(env_.SyncDirectory(home.path));
  TRY(Refill(home));
  return {};
}

// Empties `others`, which may include `home`, of all but the log that `home` is to keep.
Status Recovery::Vacate(std::vector<SeenCache*> others, SeenCache& home, LogSalvage& log) {
  TRY(task_.Proceed());
  SetAside home_aside(env_, home.path);
  const bool home_stays = std::ranges::count(others, &home) == 0;
  if (home_stays) TRY(log.Gather(home, home_aside));
  // A mount would refill those that the labels show to be behind, with nothing to save.
  std::erase_if(others, [&](const SeenCache* cache) {
    const bool is_behind = home_stays && home.current && cache->label && !cache->current;
    if (cache != &home) report_.refilled.push_back(cache->path);
    return is_behind;
  });
  // The worst goes first, so that a mount in between finds nothing worse than it would have before.
  std::ranges::stable_sort(others, {}, [](const SeenCache* cache) {
    return std::tuple(cache->current, cache->catalog ? cache->catalog->state().sequence : 0);
  });
  for (SeenCache* cache : others) {
    TRY(Unlabel(env_, cache->path));
    cache->label.reset();
  }
  if (!home_stays) TRY(log.Gather(home, home_aside));
  for (const SeenCache* cache : others) {
    SetAside own_aside(env_, cache->path);
    SetAside& aside = cache == &home ? home_aside : own_aside;
    // The main file before its WAL, without which it would pass for a sound, older catalog. And the
    // blobs before both, since it is the catalog that tells which of them are log.
    TRY(log.Clear(*cache, cache == &home, aside));
    for (const char* name : {kCatalogFile, kCatalogWalFile, kJournalFile}) {
      if (env_.Stat(cache->path / name).Is(Code::kNotFound)) continue;
      TRY(aside.Move(cache->path / name));
      TRY(aside.Sync());
      TRY(env_.SyncDirectory(cache->path));
    }
    if (own_aside.path()) report_.set_aside.push_back(*own_aside.path());
  }
  if (home_aside.path()) report_.set_aside.push_back(*home_aside.path());
  return {};
}

Result<std::unique_ptr<Mirror>> Recovery::Refill(const SeenCache& home) {
  if (!home.label || !home.label->complete()) {
    TRY(Mirror::Format(*unlocked_, {&home.path, 1}, survey_.pool()));
  }
  Config usable = config_;
  usable.pool.cache.clear();
  for (const SeenCache& cache : caches_) usable.pool.cache.push_back(cache.path);
  task_.Report("filling the cache directories", 0, 0);
  std::unique_ptr<Mirror> mirror = TRY(LoadMirror(*unlocked_, usable, true));
  for (const MirrorStatus& directory : mirror->Directories()) {
    if (directory.healthy) continue;
    return Fail(Code::kIo, "the cache directory {}: {}; mend it and run `archivectl recover` again",
                directory.path.string(), directory.problem);
  }
  return mirror;
}

std::optional<PoolId> OwnerOf(const std::vector<SeenCache>& caches) {
  for (const SeenCache& cache : caches) {
    if (cache.owner) return cache.owner;
  }
  return std::nullopt;
}

Result<RecoverReport> FinishRecovery(std::vector<SeenCache> caches, DiskSurvey& survey,
                                     const PoolRemains* remains, const Task& task,
                                     RecoverReport report) {
  Recovery recovery(std::move(caches), survey, remains, task, report);
  const Status done = recovery.Run();
  survey.Sleep();  // While the locks are still held.
  TRY(done);
  report.warnings.insert(report.warnings.end(), survey.warnings().begin(), survey.warnings().end());
  report.degraded = !report.warnings.empty() || !report.missing_disks.empty();
  return report;
}

Status CheckOwner(const Path& cache, const std::optional<PoolId>& owner, const PoolId& pool) {
  if (!owner || *owner == pool) return {};
  return Fail(Code::kInvalid,
              "the cache directory {} belongs to another pool than the disks; name another "
              "directory, and another configuration file with -c",
              cache.string());
}

}  // namespace

Result<RecoverReport> Recover(const Config& config, const Task& task, Seams seams) {
  RecoverReport report;
  std::vector<SeenCache> caches = TRY(LockCaches(*seams.env, config.pool.cache, report.warnings));
  DiskSurvey survey(config, std::move(seams), task);
  TRY(survey.Look(DiskPathsOf(config), OwnerOf(caches)));
  return FinishRecovery(std::move(caches), survey, nullptr, task, std::move(report));
}

Result<RecoverReport> RecoverWithoutConfig(const PoolRemains& remains, const Task& task,
                                           Seams seams) {
  Env& env = *seams.env;
  RecoverReport report;
  TRY(KeepPoolClosed(env, remains.cache));
  const FoundConfig found = TRY(FindConfig(env, remains.disks, remains.config_file));
  if (const Result<Config> present = LoadConfig(env, remains.config_file)) {
    for (const Path& path : present->pool.cache) {
      if (const Result<PoolId> owner = Mirror::Owner(env, path)) {
        TRY(CheckOwner(path, *owner, found.pool));
      }
    }
  }
  std::vector<Path> former;
  for (const Path& path : found.config.pool.cache) {
    const Result<PoolId> owner = Mirror::Owner(env, path);
    if (!owner || *owner != found.pool || std::ranges::count(remains.cache, path) > 0) continue;
    former.push_back(path);
    report.warnings.push_back(fmt::format(
        "{} is a cache directory of this pool too, and was not used; never mount the pool from it",
        path.string()));
  }
  const auto locks = TRY(KeepPoolClosed(env, former));
  std::vector<SeenCache> caches = TRY(LockCaches(env, remains.cache, report.warnings));
  for (const SeenCache& cache : caches) TRY(CheckOwner(cache.path, cache.owner, found.pool));
  Config surveyed = found.config;
  surveyed.pool.cache =
      remains.cache;  // Where it is to keep the records of disks that it unmounts.
  DiskSurvey survey(surveyed, std::move(seams), task);
  TRY(SurveyFoundDisks(found, DiskPathsOf(found.config), survey));
  return FinishRecovery(std::move(caches), survey, &remains, task, std::move(report));
}

}  // namespace archivefs
