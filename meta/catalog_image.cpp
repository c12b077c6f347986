#include "meta/catalog_image.h"

#include <algorithm>

#include "base/check.h"
#include "meta/pages.h"

namespace archivefs {

Status CatalogImage::Read(uint64_t offset, MutableBytes out) {
  CHECK(offset % kPageSize == 0 && out.size() % kPageSize == 0);
  const bool whole = file_->ReadExactly(offset, out).has_value();
  for (size_t at = 0; at < out.size(); at += kPageSize) {
    const MutableBytes page = out.subspan(at, kPageSize);
    if (!whole || !PageIsSound(offset + at, page)) TRY(ReadPage(offset + at, page));
  }
  return {};
}

Status CatalogImage::ReadPage(uint64_t offset, MutableBytes page) {
  Status read =
      ReadSoundCopy(*file_, offset, page, [&](Bytes found) { return PageIsSound(offset, found); });
  // SQLite never writes the page that it keeps for file locks.
  if (offset == kGiB && PageIsBlank(page)) return {};
  return read;
}

Result<PageDamage> CatalogImage::Scrub(const std::stop_token& stop) {
  PageDamage damage;
  const Buffer good(kPageSize);
  const Buffer other(kPageSize);
  file_->Advise(File::Hint::kDone, {});
  for (uint64_t offset = 0; offset < size_; offset += kPageSize) {
    if (stop.stop_requested()) return Fail(Code::kCancelled, "interrupted");
    if (!ReadPage(offset, good.span())) {
      ++damage.lost;
      continue;
    }
    for (size_t copy = 0; file_->copies() > 1 && copy < file_->copies(); ++copy) {
      const Result<size_t> size = file_->ReadCopy(copy, offset, other.span());
      if (size && *size == kPageSize && AsText(other.span()) == AsText(good.span())) continue;
      TRY(file_->Write(offset, good.span()));
      ++damage.repaired;
      break;
    }
  }
  if (damage.repaired > 0) TRY(file_->Sync());
  return damage;
}

}  // namespace archivefs
