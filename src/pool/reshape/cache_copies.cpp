#include "pool/reshape/cache_copies.h"

#include <string_view>
#include <vector>

namespace archivefs {

Result<CacheDamage> VerifyCacheCopies(MetaStore& meta, BlobStore& store, Writer& writer,
                                      PinSet& pins, const OpContext& op) {
  constexpr std::string_view kStep = "verifying the cache";
  TRY(writer.SealAll());  // Verifying an open blob would hold up its writers.
  const std::vector<Blob> logged = TRY(meta.Lock()->blobs.Logged());
  uint64_t total = 0;
  for (const Blob& blob : logged) total += blob.length;

  CacheDamage damage;
  uint64_t done = 0;
  for (const Blob& blob : logged) {
    op.ReportProgress(kStep, done, total);
    TRY(op.CheckCancelled());
    done += blob.length;
    Result<LogDamage> verified = store.Verify(blob.id);
    if (verified.Is(Code::kNotFound)) continue;  // It has been destaged or deleted meanwhile.
    const LogDamage found = TRY(std::move(verified));
    damage.repaired += found.repaired_blocks;
    damage.lost += DivideUp(found.lost.bytes(), kBlockSize);
  }
  for (const BlobId blob : store.Cached()) {
    TRY(op.CheckCancelled());
    if (pins.Keeps(blob)) damage.repaired += TRY(store.RepairCached(blob));
  }
  // Making the image moves all that the WAL holds into the catalog's main file.
  const MetaStore::Image image = TRY(meta.CreateImage(op.stop));
  const PageDamage pages = TRY(image.file->Scrub(op.stop));
  damage.repaired += pages.repaired;
  damage.lost += pages.lost;
  return damage;
}

}  // namespace archivefs
