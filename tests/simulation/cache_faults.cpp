// Faults: cache directories that fail, fill or go, and which of them may.

#include <algorithm>

#include "faults.h"

namespace archivefs {

std::vector<size_t> Faults::ConfiguredCaches() {
  std::vector<size_t> caches;
  pool_.Look([&] {
    const Config config = pool_.config();
    for (const Path& cache : config.pool.cache) caches.push_back(CacheNumber(cache));
  });
  return caches;
}

// Returns the one directory that may come to harm, if the pool can do without any.
std::optional<size_t> Faults::HarmMirror() {
  const std::vector<size_t> caches = ConfiguredCaches();
  if (caches.size() == 1 || caches_are_changing_) return std::nullopt;
  if (std::ranges::count(caches, harmed_cache_) == 0) harmed_cache_ = random_.Pick(caches);
  troubled_ = true;
  return harmed_cache_;
}

void Faults::FillCache() {
  Fill(CachePath(random_.Pick(ConfiguredCaches())));
  cache_is_full_ = true;
}

void Faults::FailCache() {
  const std::vector<size_t> caches = ConfiguredCaches();
  if (caches.size() == 1) {
    failing_.push_back({CachePath(caches[0]).string(), random_.Scale(6), false, true, true});
  } else if (const std::optional<size_t> cache = HarmMirror()) {
    FailMirror(*cache);
  }
}

void Faults::FailMirror(size_t cache) {
  const Failing fault{CachePath(cache).string(), random_.Scale(6), random_.Percent(50),
                      random_.Percent(50)};
  trace_("fault: {} fails after {} calls, once: {}", fault.under, fault.calls_left, fault.once);
  failing_.push_back(fault);
}

void Faults::LoseMirror() {
  const std::optional<size_t> cache = HarmMirror();
  if (!cache) return;
  trace_("fault: {} is emptied", CachePath(*cache).string());
  EmptyCache(*cache);
}

void Faults::EmptyCache(size_t cache) {
  EndStall(CachePath(cache));
  pool_.env.RemoveTree(CachePath(cache));
  pool_.env.AddDevice(CachePath(cache), kGiB);
}

void Faults::MendCache(size_t cache) {
  std::erase_if(failing_, [&](const Failing& fault) { return fault.under == CachePath(cache); });
  EndStall(CachePath(cache));
  pool_.env.AddDevice(CachePath(cache), kGiB);
}

void Faults::HarmNewCache(size_t cache) {
  if (harmed_cache_ != 0 || std::ranges::any_of(failing_, &Failing::has_no_mirror)) return;
  harmed_cache_ = cache;
  troubled_ = true;
  const uint64_t roll = random_.Below(100);
  if (roll < 50) return FailMirror(cache);
  if (roll < 85) return AddStall(CachePath(cache));
  pool_.env.AddDevice(CachePath(cache), 8 * kMiB + random_.Scale(22));
  cache_is_full_ = true;
}

void Faults::EndCacheChange() {
  const std::vector<size_t> caches = ConfiguredCaches();
  if (std::ranges::count(caches, harmed_cache_) == 0) harmed_cache_ = 0;
  if (caches.size() > 1) std::erase_if(failing_, std::mem_fn(&Failing::has_no_mirror));
  caches_are_changing_ = false;
}

}  // namespace archivefs
