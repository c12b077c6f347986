#include "meta/catalog_shrink.h"

#include "meta/restore.h"
#include "meta/sqlite/vacuum.h"

namespace archivefs {

CatalogShrink::CatalogShrink(Env& env, uint64_t sequence, uint64_t journal_end)
    : env_(env), sequence_(sequence), journal_end_(journal_end) {}

CatalogShrink::~CatalogShrink() {
  copy_.reset();
  static_cast<void>(RemoveVacuumFiles(env_));  // The next shrink tries again.
}

Result<std::unique_ptr<CatalogShrink>> CatalogShrink::Begin(Env& env, const CatalogImage& image,
                                                            uint64_t sequence,
                                                            uint64_t journal_end) {
  std::unique_ptr<CatalogShrink> shrink(new CatalogShrink(env, sequence, journal_end));
  shrink->copy_ = TRY(WriteVacuumedCopy(env, image.file()));
  return shrink;
}

Status CatalogShrink::CatchUp(const JournalSlice& changes) {
  TRY(ReplayJournal(*copy_, changes.source, changes.size, sequence_));
  if (sequence_ != changes.last_sequence) return Fail(Code::kCorrupt, "the journal has a gap");
  journal_end_ = changes.journal_end;
  return {};
}

Result<std::unique_ptr<File>> CatalogShrink::Finish() {
  return FinishVacuumedCopy(env_, std::move(copy_));
}

}  // namespace archivefs
