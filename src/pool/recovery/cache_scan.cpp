#include "pool/recovery/cache_scan.h"

#include <algorithm>
#include <set>

#include "base/directory_env.h"
#include "meta/sqlite/pages.h"

namespace archivefs {
namespace {

Failure PoolInUse(const Path& directory) {
  return Fail(Code::kBusy, "the pool in {} is in use; unmount it first", directory.string());
}

// A process that has dropped a hung directory keeps its lock for as long as it hangs. That does not
// mean that the pool is open, since an open pool holds the locks of the current directories too.
bool IsLockedByOpenPool(Env& env, const Path& busy, std::span<const Path> directories) {
  std::vector<LabelledDirectory> labelled;
  for (const Path& path : directories) {
    if (const Result<CacheLabel> label = ReadCacheLabel(env, path)) {
      labelled.push_back({path, *label});
    }
  }
  return !IsLeftBehind(busy, labelled);
}

Result<ScannedCache> LockCache(Env& env, const Path& path) {
  if (env.Stat(path).Is(Code::kNotFound)) {
    TRY(env.MakeDirectory(path));
    TRY(env.SyncDirectory(path.parent_path()));
  }
  ScannedCache cache{.path = path};
  cache.lock = TRY(env.Lock(path / "lock"));
  Result<CacheLabel> label = ReadCacheLabel(env, path);
  if (label) {
    cache.label = *label;
  } else if (label.Is(Code::kNotFound) || label.Is(Code::kCorrupt)) {
    label = DecodeCacheLabel(AsBytes(ReadFile(env, path / "label.spare", kMiB).value_or("")));
  } else {
    return Fail(label.error());
  }
  if (label) cache.owner = label->pool;
  return cache;
}

bool ReadSoundPage(File& file, uint64_t offset, MutableBytes page) {
  return file.ReadExactly(offset, page) && PageIsSound(offset, page);
}

Result<std::unique_ptr<Catalog>> OpenSoundCatalog(Env& overlay, const OpContext& op) {
  // The first page's checksum is checked separately, so that a flipped bit in the schema version is
  // reported as damage and not as a later version.
  const Buffer page(kPageSize);
  const bool header_is_sound =
      ReadSoundPage(*TRY(overlay.Open(kCatalogFile, OpenMode::kRead)), 0, page.span());
  Result<std::unique_ptr<Catalog>> opened = Catalog::Open(overlay);
  if (opened.Is(Code::kTooNew) && !header_is_sound) {
    return Fail(Code::kCorrupt, "its first page is damaged");
  }
  std::unique_ptr<Catalog> catalog = TRY(std::move(opened));
  const std::unique_ptr<CatalogImage> image = TRY(catalog->CreateImage());
  if (const uint64_t lost = TRY(image->Scrub(op.stop)).lost; lost > 0) {
    return Fail(Code::kCorrupt, "{} of its pages cannot be read", lost);
  }
  const std::vector<std::string> faults = TRY(image->Audit(op.stop));
  if (!faults.empty()) return Fail(Code::kCorrupt, "{}", faults.front());
  return catalog;
}

Status InspectCatalog(Env& env, ScannedCache& cache, const OpContext& op) {
  op.ReportProgress("checking the catalog", 0, 0);
  cache.overlay = MakeOverlayEnv(env, cache.path);
  Result<std::unique_ptr<Catalog>> catalog = OpenSoundCatalog(*cache.overlay, op);
  // Catalog::Open refuses a catalog that is older than the start of its journal. Such a copy may
  // still be the best one left, so try again without the journal.
  if (catalog.Is(Code::kCorrupt)) {
    cache.overlay = MakeOverlayEnv(env, cache.path);
    if (cache.overlay->Remove(kJournalFile)) catalog = OpenSoundCatalog(*cache.overlay, op);
    cache.outdated = catalog.has_value();
  }
  if (catalog.Is(Code::kTooNew) || catalog.Is(Code::kCancelled)) return Fail(catalog.error());
  if (catalog) cache.catalog = std::move(*catalog);
  if (!catalog) cache.problem = catalog.error();
  return {};
}

// Copies sound pages over damaged ones. A page from an older version of the file has a right
// checksum too, so nothing is copied unless the two files agree on every page that is sound in
// both.
Status RepairPagesFrom(Env& env, const Path& from, const Path& to) {
  const auto source = TRY(env.Open(from / kCatalogFile, OpenMode::kRead));
  const auto target = TRY(env.Open(to / kCatalogFile, OpenMode::kReadWrite));
  const uint64_t size = TRY(target->Size());
  if (TRY(source->Size()) != size) return {};
  const Buffer source_page(kPageSize);
  const Buffer target_page(kPageSize);
  std::vector<uint64_t> repairable;
  for (uint64_t offset = 0; offset < size; offset += kPageSize) {
    if (!ReadSoundPage(*source, offset, source_page.span())) continue;
    if (!ReadSoundPage(*target, offset, target_page.span())) {
      repairable.push_back(offset);
    } else if (AsText(target_page.span()) != AsText(source_page.span())) {
      return {};
    }
  }
  for (const uint64_t offset : repairable) {
    TRY(source->ReadExactly(offset, source_page.span()));
    TRY(target->Write(offset, source_page.span()));
  }
  return target->Sync();
}

}  // namespace

Result<std::vector<ScannedCache>> LockCaches(Env& env, std::span<const Path> directories,
                                             std::vector<std::string>& warnings) {
  std::vector<ScannedCache> caches;
  std::vector<LabelledDirectory> labelled;
  for (const Path& path : directories) {
    Result<ScannedCache> cache = LockCache(env, path);
    if (cache.Is(Code::kBusy) && IsLockedByOpenPool(env, path, directories)) return PoolInUse(path);
    if (cache.Is(Code::kTooNew)) return Fail(cache.error());
    if (!cache) {
      warnings.push_back(fmt::format("the cache directory {} cannot be used: {}", path.string(),
                                     cache.error().message));
      continue;
    }
    for (const ScannedCache& other : caches) {
      if (!other.owner || !cache->owner || other.owner == cache->owner) continue;
      return Fail(Code::kInvalid,
                  "the cache directories {} and {} belong to different pools; leave one out",
                  other.path.string(), path.string());
    }
    if (cache->label) labelled.push_back({path, *cache->label});
    caches.push_back(std::move(*cache));
  }
  if (caches.empty()) {
    return Fail(Code::kUnavailable, "{}; mount its disk, or name another directory",
                warnings.empty() ? "there is no cache directory" : warnings.back());
  }
  const std::set<MemberId> current = TRY(CurrentMembers(labelled));
  for (ScannedCache& cache : caches) {
    cache.current = cache.label && cache.label->complete() && current.contains(cache.label->member);
  }
  return caches;
}

Status InspectCatalogs(Env& env, std::span<ScannedCache> caches, const OpContext& op) {
  for (ScannedCache& cache : caches) TRY(InspectCatalog(env, cache, op));
  const auto usable = [](const ScannedCache& cache) { return cache.current && cache.catalog; };
  for (ScannedCache& cache : caches) {
    if (caches.size() == 1 || std::ranges::any_of(caches, usable)) break;
    if (!cache.current) continue;
    for (const ScannedCache& other : caches) {
      // Errors are ignored, because InspectCatalog checks the result.
      if (other.current && &other != &cache) {
        static_cast<void>(RepairPagesFrom(env, other.path, cache.path));
      }
    }
    TRY(InspectCatalog(env, cache, op));
  }
  return {};
}

Result<std::vector<std::unique_ptr<FileLock>>> KeepPoolClosed(Env& env,
                                                              std::span<const Path> directories) {
  std::vector<std::unique_ptr<FileLock>> locks;
  for (const Path& path : directories) {
    if (!env.Stat(path / "lock")) continue;
    Result<std::unique_ptr<FileLock>> lock = env.Lock(path / "lock");
    if (lock.Is(Code::kBusy) && IsLockedByOpenPool(env, path, directories)) return PoolInUse(path);
    if (lock) locks.push_back(std::move(*lock));
  }
  return locks;
}

Status Unlabel(Env& env, const Path& directory) {
  TRY(RemoveIfPresent(env, directory / "label"));
  return env.SyncDirectory(directory);
}

}  // namespace archivefs
