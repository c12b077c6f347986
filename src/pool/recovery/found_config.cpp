#include "pool/recovery/found_config.h"

#include <algorithm>
#include <map>

#include "config/edit.h"
#include "config/loader.h"
#include "pool/ondisk/set_aside.h"
#include "pool/runtime/disk_watches.h"

namespace archivefs {
namespace {

// Gives a free slot to each path that the configuration does not list. The disk that the
// configuration was read from is spinning already, so it goes first, and gets the slot named
// `first_name` if that is free.
void GuessSlots(FoundConfig& found, const std::string& first_name) {
  std::vector<DiskConfig>& entries = found.config.disks;
  const auto is_free = [&](const DiskConfig& entry) {
    return std::ranges::count(found.paths, entry.path) == 0;
  };
  for (const Path& path : found.paths) {
    if (std::ranges::count(entries, path, &DiskConfig::path) == 0) found.unlisted.push_back(path);
  }
  std::stable_partition(found.unlisted.begin(), found.unlisted.end(),
                        [&](const Path& path) { return path == found.source; });
  for (const Path& path : found.unlisted) {
    auto entry = std::ranges::find(entries, first_name, &DiskConfig::name);
    if (entry == entries.end() || !is_free(*entry)) entry = std::ranges::find_if(entries, is_free);
    if (entry == entries.end()) entry = entries.insert(entry, {.name = path.filename().string()});
    entry->path = path;
  }
}

Status MakeDirectoryAndParents(Env& env, const Path& directory) {
  if (!env.Stat(directory).Is(Code::kNotFound)) return {};
  TRY(MakeDirectoryAndParents(env, directory.parent_path()));
  TRY(env.MakeDirectory(directory));
  return env.SyncDirectory(directory.parent_path());
}

}  // namespace

Result<FoundConfig> FindConfig(Platform platform, std::span<const Path> disks, const Path& file) {
  const std::unique_ptr<ThreadPool> threads = AddExecutors(platform);
  DiskWatches watches(platform, PoolConfig().device_timeout());
  FoundConfig found;
  for (const Path& path : disks) {
    if (std::ranges::count(found.paths, path) == 0) found.paths.push_back(path);
  }
  std::string obstacle = "none of them carries a pool's label";
  for (const Path& path : found.paths) {
    const DiskStore store(watches.EnvOf(path), path);
    const Result<DiskLabel> label = store.ReadLabel();
    if (label.Is(Code::kNotFound)) continue;
    const Result<Config> config = [&]() -> Result<Config> {
      TRY(label);
      return ParseConfig(TRY(store.ReadConfigCopy()), file);
    }();
    if (config.Is(Code::kTooNew)) return Fail(path.string(), config.error());
    if (!config) {
      obstacle = fmt::format("{}: {}", path.string(), config.error().message);
      continue;
    }
    found.config = *config;
    found.pool = label->pool;
    found.source = path;
    GuessSlots(found, label->name);
    return found;
  }
  return Fail(Code::kUnavailable,
              "no disk has a copy of the configuration ({}); name the directories where the disks "
              "are mounted, or write a configuration that lists them",
              obstacle);
}

Status ScanFoundDisks(const FoundConfig& found, std::span<const Path> paths, DiskScan& scan) {
  TRY(scan.Identify(found.unlisted, found.pool));
  TRY(scan.Scan(paths, std::nullopt));
  if (scan.pool() == found.pool) return {};
  return Fail(Code::kInvalid, "{} belongs to another pool than most of the disks; leave it out",
              found.source.string());
}

Result<Config> RebuildConfig(std::string_view text, const Path& file, std::span<const Path> cache,
                             const std::map<std::string, Path>& paths_by_name) {
  Config config = TRY(ParseConfig(text, file));
  std::vector<DiskConfig> wanted = config.disks;
  for (DiskConfig& entry : wanted) {
    const auto seen = paths_by_name.find(entry.name);
    if (seen == paths_by_name.end()) continue;
    const auto holder = std::ranges::find(wanted, seen->second, &DiskConfig::path);
    if (holder != wanted.end()) holder->path = entry.path;
    entry.path = seen->second;
  }
  // Each edit must leave a valid file, in which no two disks share a path. So the disks that move
  // first get temporary paths.
  std::vector<Slot> moved;
  for (Slot slot = 0; slot < wanted.size(); ++slot) {
    if (wanted[slot].path == config.disks[slot].path) continue;
    moved.push_back(slot);
    const Path parked = fmt::format("/archivefs-moving/{}", slot);
    config = TRY(ParseConfig(TRY(WithDiskPath(config, wanted[slot].name, parked)), file));
  }
  if (!std::ranges::equal(cache, config.pool.cache)) {
    config = TRY(ParseConfig(TRY(WithCache(config, cache)), file));
  }
  for (const Slot slot : moved) {
    const DiskConfig& entry = wanted[slot];
    config = TRY(ParseConfig(TRY(WithDiskPath(config, entry.name, entry.path)), file));
  }
  return config;
}

Result<std::optional<Path>> InstallConfig(Env& env, const Config& config) {
  const Result<std::string> present = ReadFile(env, config.file, kMaxConfigBytes);
  std::optional<Path> old;
  if (present && *present == config.text) return old;
  if (!present.Is(Code::kNotFound)) {
    if (TRY(env.Stat(config.file)).is_directory) {
      return Fail(Code::kInvalid, "{} is a directory; name a file with -c", config.file.string());
    }
    old = TRY(UnusedName(env, config.file.string() + ".set-aside"));
    TRY(env.Rename(config.file, *old));
  }
  TRY(MakeDirectoryAndParents(env, config.file.parent_path()));
  TRY(ReplaceFile(env, config.file, config.text));
  return old;
}

}  // namespace archivefs
