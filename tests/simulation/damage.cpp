// Faults: files that silently hold the wrong bytes.
#include <algorithm>
#include <array>

#include "cache/blob_file.h"
#include "faults.h"
#include "pool/ondisk/cache_directories.h"
#include "pool/ondisk/disk_store.h"

namespace archivefs {

void Faults::FlipBitIn(const std::vector<Path>& files) {
  if (files.empty()) return;
  const Path file = random_.Pick(files);
  const uint64_t size = Must(pool_.env.Stat(file)).size;
  if (size == 0) return;
  const uint64_t offset = random_.Below(random_.Percent(20) ? std::min<uint64_t>(size, 100) : size);
  trace_("fault: a bit flips at {} of {}", offset, file.string());
  pool_.env.FlipBit(file, offset, static_cast<unsigned>(random_.Below(8)));
}

void Faults::DamageDisk() {
  const std::optional<size_t> disk = HarmAnyDisk();
  if (!disk) return;
  const std::vector<Path> shards = pool_.Shards(*disk);
  FlipBitIn(random_.Percent(60) ? shards : pool_.env.Files(TestPool::DiskPath(*disk)));
  if (shards.empty() || !random_.Percent(20)) return;
  const Path lost = random_.Pick(shards);
  trace_("fault: {} vanishes", lost.string());
  pool_.env.RemoveTree(lost);
}

// A sound shard in the wrong place: where there is one, another shard or attempt of the same blob.
void Faults::MisplaceShard() {
  const std::optional<size_t> disk = HarmAnyDisk();
  if (!disk || pool_.Shards(*disk).empty()) return;
  const Path victim = random_.Pick(pool_.Shards(*disk));
  const auto blob_of = [](const Path& shard) { return shard.filename().string().substr(0, 16); };
  std::vector<Path> others;
  std::vector<Path> relatives;
  for (size_t from = 1; from <= mounts_; ++from) {
    for (const Path& shard : pool_.Shards(from)) {
      if (shard != victim)
        (blob_of(shard) == blob_of(victim) ? relatives : others).push_back(shard);
    }
  }
  if (!relatives.empty() && (others.empty() || random_.Percent(70))) others = relatives;
  if (others.empty()) return;
  const Path impostor = random_.Pick(others);
  trace_("fault: {} takes the place of {}", impostor.string(), victim.string());
  pool_.env.CopyTree(impostor, victim);
}

void Faults::DamageCache() {
  if (const std::optional<size_t> mirror = HarmMirror()) {
    const Path cache = CachePath(*mirror);
    const Path part =
        random_.Pick(std::array{kBlobDirectory, kCatalogFile, kCatalogWalFile, kJournalFile});
    FlipBitIn(pool_.env.Files(cache / part));
    return;
  }
  // With no mirror, only what can be had again.
  const Path cache = CachePath(ConfiguredCaches().front());
  std::vector<Path> files = pool_.env.Files(cache / kBlobDirectory);
  std::erase_if(files, [&](const Path& file) {
    const std::optional<BlobId> id = ParseBlobFileName(file.filename().string());
    return !id || !Must(pool_.meta().Lock()->blobs.Find(*id)).value_or(Blob{}).cold();
  });
  for (const Path& journal : pool_.env.Files(cache / kJournalFile)) files.push_back(journal);
  FlipBitIn(files);
}

}  // namespace archivefs
