// The administrator adds, refills and removes cache directories, while users go on.

#include <algorithm>
#include <exception>

#include "pool/reshape/cache_changes.h"
#include "world.h"

namespace archivefs {
namespace {

constexpr size_t kCacheMountPoints = 4;
constexpr size_t kMostCaches = 3;

// Does what other threads would do while a directory is being filled or verified.
void WorkMeanwhile(World& world) {
  std::stop_source never_wait;
  never_wait.request_stop();
  if (world.random.Percent(85) || !world.pool->destager().Pause(never_wait.get_token())) {
    world.nested = true;
    Operate(world);
    world.nested = false;
    return;
  }
  world.trace("flush meanwhile");
  const size_t instant = world.history.now();
  const Result<uint64_t> flushed = world.pool->Flush({});
  if (world.Excuse(flushed, world.faults.troubled() ||
                                (world.setting.fills && flushed.Is(Code::kNoSpace)))) {
    world.history.NoteFlushed(instant);
  }
}

// Returns whether the change was made. Only a fault explains a failure, or a refusal if
// `may_refuse`.
bool RunCacheChange(World& world, decltype(&CacheChanger::Add) change, size_t cache,
                    bool may_refuse) {
  std::exception_ptr violation;  // It must not unwind the pool's own code.
  uint64_t turns = world.random.Percent(60) ? world.random.Scale(4) : 0;
  const bool is_alone = turns == 0;
  const OpContext op{.progress = [&](std::string_view, uint64_t, uint64_t) {
    if (turns == 0 || violation || world.stopped() || world.random.Percent(40)) return;
    --turns;
    try {
      WorkMeanwhile(world);
    } catch (const std::exception&) {
      violation = std::current_exception();
    }
  }};
  const uint64_t starts = world.pool.starts();
  const Result<CacheReport> report =
      (world.pool->cache_changer().*change)(CachePath(cache), op, {});
  if (violation) std::rethrow_exception(violation);
  const bool is_done =
      world.Excuse(report, world.faults.troubled() || (may_refuse && report.Is(Code::kInvalid)));
  Require(!is_alone || world.pool.starts() == starts, "changing the cache woke a disk");
  if (world.stopped()) return false;
  world.pool.Look([&] {
    Require(world.pool.config().pool.cache == world.pool->config()->pool.cache,
            "the file and the pool have different cache directories");
  });
  Require(!is_done || world.faults.troubled() || report->repaired_blocks == 0, "a copy was wrong");
  if (is_done || world.faults.ConfiguredCaches().size() == 1) world.faults.EndCacheChange();
  return is_done;
}

void AddCache(World& world, size_t cache) {
  Faults& faults = world.faults;
  const bool is_new = std::ranges::count(faults.ConfiguredCaches(), cache) == 0;
  world.trace("cache add {}", CachePath(cache).string());
  if (is_new || world.random.Percent(70)) faults.MendCache(cache);
  if (is_new && world.random.Percent(60)) faults.EmptyCache(cache);
  if (is_new && world.random.Percent(30)) faults.HarmNewCache(cache);
  faults.BeginCacheChange();
  // What an earlier member has left may be too old for the labels to show that it is behind.
  const bool may_refuse = is_new && !world.pool.env.Files(CachePath(cache)).empty();
  RunCacheChange(world, &CacheChanger::Add, cache, may_refuse);
}

void RemoveCache(World& world, size_t cache) {
  Faults& faults = world.faults;
  const bool is_last = faults.ConfiguredCaches() == std::vector{cache};
  world.trace("cache remove {}", CachePath(cache).string());
  // The harmed directory may be all that is left. Its damage stays, for the pool to repair.
  if (faults.harmed_cache() != 0 && faults.harmed_cache() != cache)
    faults.MendCache(faults.harmed_cache());
  faults.BeginCacheChange();
  if (!RunCacheChange(world, &CacheChanger::Remove, cache, is_last)) return;
  Require(!is_last, "the last cache directory was removed");
  Require(faults.troubled() || world.pool.env.OpenHandles(CachePath(cache)) == 0,
          "a file is still open there");
  for (const Path& file : world.pool.env.Files(CachePath(cache))) {
    // What a recovery has set aside is for the owner to delete.
    const bool is_set_aside = file.string().starts_with((CachePath(cache) / "set-aside").string());
    Require(faults.troubled() || is_set_aside, "{} is left there", file.string());
  }
}

}  // namespace

void ChangeCaches(World& world) {
  Random& random = world.random;
  const auto interrupted = Must(world.pool->cache_changer().FindInterrupted());
  if (interrupted && random.Percent(80)) {
    const bool adds = interrupted->verb == "add" && random.Percent(80);
    return (adds ? AddCache : RemoveCache)(world, CacheNumber(interrupted->path));
  }
  for (const MirrorStatus& directory : world.pool->mirror().Directories()) {
    if (!directory.healthy && random.Percent(50))
      return AddCache(world, CacheNumber(directory.path));
  }
  const std::vector<size_t> caches = world.faults.ConfiguredCaches();
  if (caches.size() == kMostCaches || random.Percent(caches.size() == 1 ? 5 : 70)) {
    return RemoveCache(world, random.Pick(caches));
  }
  size_t fresh = 1 + random.Below(kCacheMountPoints);
  while (std::ranges::count(caches, fresh) > 0) fresh = fresh % kCacheMountPoints + 1;
  AddCache(world, fresh);
  // A move to a new disk goes on at once.
  if (!world.stopped() && random.Percent(40)) RemoveCache(world, caches.front());
}

}  // namespace archivefs
