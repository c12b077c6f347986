#include "pool/reshape/cache_changes.h"

#include <algorithm>
#include <tuple>

#include "base/log.h"
#include "cache/changes/mirror_changer.h"
#include "config/edit.h"
#include "config/loader.h"
#include "meta/settings.h"
#include "meta/sqlite/files.h"
#include "pool/ondisk/cache_directories.h"
#include "pool/ondisk/config_file.h"
#include "pool/reshape/cache_copies.h"
#include "pool/reshape/cache_placement.h"
#include "spinmgr/device/enclosed_power.h"
#include "spinmgr/device/mount_record.h"

namespace archivefs {
namespace {

// Room for what is written while a directory is being filled, and for its labels.
constexpr uint64_t kCacheFillMargin = kMiB;

bool Lists(const std::vector<Path>& paths, const Path& path) {
  return std::ranges::count(paths, path) > 0;
}

// Its owner may have edited the file. If that listed only the new directory, a mount could not tell
// when that one is behind those that are `current`.
Result<std::string> WithCacheAdded(const Config& file, const Path& path,
                                   std::vector<Path> current) {
  std::vector<Path> cache = file.pool.cache;
  current.push_back(path);
  for (const Path& directory : current) {
    if (!Lists(cache, directory)) cache.push_back(directory);
  }
  if (cache == file.pool.cache) return file.text;
  if (cache.size() <= kMaxCacheDirectories) return WithCache(file, cache);
  return Fail(Code::kInvalid, "a pool can have {} cache directories; remove one first",
              kMaxCacheDirectories);
}

// Its owner may have edited the file, which must still lead to a directory that is `current`.
Result<std::string> WithCacheRemoved(const Config& file, const Path& path,
                                     const std::vector<Path>& current) {
  std::vector<Path> cache = file.pool.cache;
  std::erase(cache, path);
  if (std::ranges::find_first_of(cache, current) == cache.end()) {
    cache.insert(cache.end(), current.begin(), current.end());
  }
  return cache == file.pool.cache ? file.text : WithCache(file, cache);
}

// A save that fails may have replaced the file all the same, so this then puts the old text back.
Status ReplaceConfigText(Env& env, const Config& file, const std::string& text) {
  Status saved = SaveConfigFile(env, file.file, text);
  if (!saved) std::ignore = SaveConfigFile(env, file.file, file.text);
  return saved;
}

Result<CacheNeeds> MeasureCacheNeeds(const Config& config, Mirror& mirror,
                                     const CacheUsage& usage) {
  CacheNeeds needs{.essential = usage.log + usage.pinned + kCacheFillMargin,
                   .evictable = usage.cached - usage.pinned};
  for (const char* name : {kCatalogFile, kCatalogWalFile, kJournalFile, kReserveFile}) {
    needs.essential += mirror.Stat(name).value_or(FileInfo()).size;
  }
  // Where cache_size exceeds the present disk, a new one of the same size is no worse.
  needs.size = std::min(config.pool.cache_size.value_or(0), TRY(mirror.Space(".")).total);
  return needs;
}

}  // namespace

Result<CacheReport> CacheChanger::Add(const Path& path, const OpContext& op,
                                      const CacheHooks& hooks) {
  const FairMutex::Guard one_at_a_time = TRY(mutex_.Lock(op.stop));
  TRY(array_.meta.CheckWritable());
  TRY(mirror_.Probe());
  CacheReport report;
  const std::optional<Change> noted = TRY(NotedChange());
  if (!Lists(HealthyDirectories(), path)) {
    MirrorChanger changer(mirror_, path);
    TRY(Admit(changer, path, hooks, report));
    TRY(NoteChange(Change{"add", path}));
    if (const Status joined = FillAndJoin(changer, path, op, report); !joined) {
      if (!Lists(HealthyDirectories(), path)) {
        changer.AbandonFill();
        std::ignore = NoteChange(noted && noted->path != path ? noted : std::nullopt);
      }
      return Fail("cannot add " + path.string(), joined.error());
    }
  } else if (!noted || noted->path != path) {
    return Fail(Code::kInvalid, "{} is a cache directory of the pool already; name another",
                path.string());
  }
  if (hooks.listen_in) TRY(hooks.listen_in(HealthyDirectories()));
  TRY(CopyMountRecords(path));
  TRY(Verify(op, report));
  TRY(NoteChange(std::nullopt));
  for (const MirrorStatus& directory : mirror_.Directories()) {
    if (directory.path != path || directory.healthy) continue;
    return Fail(
        Code::kIo,
        "{} failed as soon as it was in use ({}); mend its disk, or run `archivectl cache remove`",
        path.string(), directory.problem);
  }
  LogInfo("added the cache directory {}", path.string());
  return report;
}

// Makes every check that can refuse the directory.
Status CacheChanger::Admit(MirrorChanger& changer, const Path& path, const CacheHooks& hooks,
                           CacheReport& report) {
  const auto config = array_.config.Get();
  Config real = *config;
  // An alias of a cache directory may differ from it by the links in either path.
  for (const Path& cache : HealthyDirectories()) {
    const Path resolved = changer.env().ResolveLinks(cache).value_or(cache);
    if (resolved != cache) real.pool.cache.push_back(resolved);
  }
  TRY(CheckCachePlace(real, hooks.mount_point, path, changer.env(), platform_));
  TRY(WithCacheAdded(TRY(LoadConfigFile()), path, HealthyDirectories()));
  TRY(changer.Inspect());
  const SpaceInfo space = TRY(changer.MeasureSpace());
  const CacheNeeds needs = TRY(MeasureCacheNeeds(*config, mirror_, store_.usage()));
  TRY(CheckCacheRoom(path, space, needs));
  for (const Path& cache : HealthyDirectories()) {
    const Result<SpaceInfo> other = changer.env().Space(cache);
    if (!other || other->device != space.device) continue;
    report.warnings.push_back(
        fmt::format("{} is on the same file system as {}, so one failure would take both",
                    path.string(), cache.string()));
  }
  if (space.available < needs.essential + needs.evictable) store_.EvictAll();
  return {};
}

Status CacheChanger::FillAndJoin(MirrorChanger& changer, const Path& path, const OpContext& op,
                                 CacheReport& report) {
  const CopyProgress progress = [&](uint64_t done, uint64_t total) {
    report.copied_bytes = done;
    op.ReportProgress("copying the cache to " + path.string(), done, total);
    return op.CheckCancelled();
  };
  if (const Config edited = TRY(LoadConfigFile()); Lists(edited.pool.cache, path)) {
    TRY(ReplaceConfigText(*platform_.env, edited,
                          TRY(WithCacheAdded(edited, path, HealthyDirectories()))));
  }
  TRY(changer.BeginFill());
  TRY(changer.CatchUp(progress));
  // Only now are disk changes held back, because that holds back destaging too.
  const FairMutex::Guard paused = TRY(destager_.Pause(op.stop));
  TRY(changer.CatchUp(progress));
  // The file lists the directory before it is current. A mount after a crash then refills it.
  const Config file = TRY(LoadConfigFile());
  const std::string text = TRY(WithCacheAdded(file, path, HealthyDirectories()));
  TRY(ReplaceConfigText(*platform_.env, file, text));
  if (Status joined = changer.Join(); !joined) {
    if (text != file.text) std::ignore = SaveConfigFile(*platform_.env, file.file, file.text);
    return joined;
  }
  return Adopt(file, text);
}

Result<CacheReport> CacheChanger::Remove(const Path& path, const OpContext& op,
                                         const CacheHooks& hooks) {
  const FairMutex::Guard one_at_a_time = TRY(mutex_.Lock(op.stop));
  TRY(array_.meta.CheckWritable());
  TRY(mirror_.Probe());
  MirrorChanger changer(mirror_, path);
  const auto config = array_.config.Get();
  const std::optional<Change> noted = TRY(NotedChange());
  const bool is_listed =
      Lists(config->pool.cache, path) || Lists(TRY(LoadConfigFile()).pool.cache, path);
  if (!is_listed && !(noted && noted->path == path) &&
      !(CheckCachePlace(*config, hooks.mount_point, path, changer.env(), platform_) &&
        changer.Inspect().value_or(false))) {
    return Fail(Code::kInvalid,
                "{} is not a cache directory of the pool; `archivectl status` lists them",
                path.string());
  }
  TRY(changer.CheckCanLeave());
  TRY(WithCacheRemoved(TRY(LoadConfigFile()), path, HealthyDirectories(path)));

  CacheReport report;
  if (Lists(HealthyDirectories(), path)) {
    TRY(CopyMountRecords({}));
    TRY(Verify(op, report));
  }
  // This commit also starts the WAL anew, so no frame is left that was sound only in `path`.
  TRY(NoteChange(Change{"remove", path}));
  Status left = hooks.listen_in ? hooks.listen_in(HealthyDirectories(path)) : Status();
  if (left) left = Detach(changer, path, op);
  if (!left) {
    if (hooks.listen_in) std::ignore = hooks.listen_in(HealthyDirectories());
    std::ignore = NoteChange(noted);
    return Fail("cannot remove " + path.string(), left.error());
  }
  // The others may have failed since they were verified, and `path` then has the last copy.
  Status others = mirror_.Probe();
  if (others) others = mirror_.SyncDirectory(".");
  if (!others) {
    return Fail(
        fmt::format("the pool's files are left in {}, since no other cache directory answers",
                    path.string()),
        others.error());
  }
  if (const Status erased = changer.Erase(); !erased) {
    report.warnings.push_back(fmt::format(
        "the pool's files could not be removed from {} ({}); never mount the pool from it",
        path.string(), erased.error().message));
  }
  TRY(NoteChange(std::nullopt));
  LogInfo("removed the cache directory {}", path.string());
  return report;
}

Status CacheChanger::Detach(MirrorChanger& changer, const Path& path, const OpContext& op) {
  const FairMutex::Guard paused = TRY(destager_.Pause(op.stop));
  const Config file = TRY(LoadConfigFile());
  std::string text;
  // If another directory could fail between the saving of the file and the leaving, the file might
  // list only one that has missed a commit.
  TRY(changer.Leave([&]() -> Status {
    text = TRY(WithCacheRemoved(file, path, HealthyDirectories(path)));
    return ReplaceConfigText(*platform_.env, file, text);
  }));
  return Adopt(file, text);
}

// Puts the Mirror's directories in force, now that the file has changed from `before` to `text`.
Status CacheChanger::Adopt(const Config& before, const std::string& text) {
  Config running = *array_.config.Get();
  running.pool.cache.clear();
  for (const MirrorStatus& directory : mirror_.Directories())
    running.pool.cache.push_back(directory.path);
  const std::vector<Path> listed = ParseConfig(text, before.file).value_or(before).pool.cache;
  std::ranges::stable_sort(running.pool.cache, {},
                           [&](const Path& cache) { return std::ranges::find(listed, cache); });
  if (running.text == before.text) running.text = text;
  array_.manager.Reconfigure(running);
  MetaStore::Txn catalog = TRY(array_.meta.LockForUpdate());
  TRY(catalog->SetSetting(kConfigSetting, text));
  return array_.meta.Commit(catalog);
}

Status CacheChanger::Verify(const OpContext& op, CacheReport& report) {
  const CacheDamage damage = TRY(VerifyCacheCopies(array_.meta, store_, writer_, pins_, op));
  report.repaired_blocks = damage.repaired;
  if (damage.lost > 0) {
    report.warnings.push_back(fmt::format(
        "{} blocks of the cache were damaged already in every directory; run `archivectl check`",
        damage.lost));
  }
  return {};
}

// Gives every healthy directory the records with which disks in enclosures are mounted again.
Status CacheChanger::CopyMountRecords(const Path& except_from) {
  const auto config = array_.config.Get();
  for (Slot slot = 0; slot < config->disks.size(); ++slot) {
    if (!IsEnclosed(*config, slot)) continue;
    const Result<MountRecord> record =
        LoadMountRecord(*platform_.env, HealthyDirectories(except_from), config->disks[slot].path);
    if (!record) continue;
    for (const Path& cache : HealthyDirectories())
      TRY(SaveMountRecord(*platform_.env, {&cache, 1}, *record));
  }
  return {};
}

std::vector<Path> CacheChanger::HealthyDirectories(const Path& except) const {
  std::vector<Path> healthy;
  for (const MirrorStatus& directory : mirror_.Directories()) {
    if (directory.healthy && directory.path != except) healthy.push_back(directory.path);
  }
  return healthy;
}

// Reads the file again, because its owner may have edited it since the pool was opened.
Result<Config> CacheChanger::LoadConfigFile() const {
  return LoadConfig(*platform_.env, array_.config.Get()->file);
}

Result<std::optional<CacheChanger::Change>> CacheChanger::NotedChange() {
  const std::string text = TRY(array_.meta.Lock()->Setting(kCacheChangeSetting)).value_or("");
  const size_t space = text.find(' ');
  if (space == std::string::npos) return std::nullopt;
  return Change{text.substr(0, space), text.substr(space + 1)};
}

// It clears the setting first, so that noting the same change again makes a commit too.
Status CacheChanger::NoteChange(const std::optional<Change>& change) {
  MetaStore::Txn catalog = TRY(array_.meta.LockForUpdate());
  TRY(catalog->NoteSetting(kCacheChangeSetting, ""));
  if (change)
    TRY(catalog->NoteSetting(kCacheChangeSetting, change->verb + " " + change->path.string()));
  return array_.meta.Commit(catalog);
}

Result<std::optional<CacheChanger::Change>> CacheChanger::FindInterrupted() {
  std::stop_source never_wait;
  never_wait.request_stop();
  const Result<FairMutex::Guard> idle = mutex_.Lock(never_wait.get_token());
  return idle ? NotedChange() : std::nullopt;
}

}  // namespace archivefs
