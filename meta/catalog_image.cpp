#include "meta/catalog_image.h"

#include <algorithm>

#include "base/check.h"
#include "meta/sqlite/pages.h"

namespace archivefs {

Status CatalogImage::Read(uint64_t offset, MutableBytes out) {
  CHECK(offset % kPageSize == 0 && out.size() % kPageSize == 0);
  const bool whole = file_->ReadExactly(offset, out).has_value();
  for (size_t at = 0; at < out.size(); at += kPageSize) {
    const MutableBytes page = out.subspan(at, kPageSize);
    if (!is_blanked_.empty() && is_blanked_.at((offset + at) / kPageSize)) {
      std::fill(page.begin(), page.end(), 0);
      StampPage(offset + at, page);
    } else if (!whole || !PageIsSound(offset + at, page)) {
      TRY(ReadSoundPageOf(*file_, offset + at, page));
    }
  }
  return {};
}

// SQLite's freelist is a chain of trunk pages, which starts in the header. Each trunk holds the
// number of the next trunk, a count, and that many numbers of leaf pages, as big-endian words. The
// contents of the leaves mean nothing.
Status CatalogImage::BlankFreePages() {
  constexpr size_t kFirstTrunkWord = 8;
  constexpr size_t kMaxLeaves = (kPageSize - kPageChecksumSize) / 4 - 2;
  const uint64_t pages = size_ / kPageSize;
  const Buffer page(kPageSize);
  const auto word = [&](size_t index) {
    uint64_t value = 0;
    for (const uint8_t byte : page.span().subspan(4 * index, 4)) value = value << 8 | byte;
    return value;
  };
  const auto damaged = [] { return Fail(Code::kCorrupt, "the catalog's freelist is damaged"); };

  std::vector<bool> is_leaf(pages);
  TRY(ReadSoundPageOf(*file_, 0, page.span()));
  for (uint64_t trunk = word(kFirstTrunkWord), seen = 0; trunk != 0; trunk = word(0)) {
    if (trunk > pages || ++seen > pages) return damaged();
    TRY(ReadSoundPageOf(*file_, (trunk - 1) * kPageSize, page.span()));
    if (word(1) > kMaxLeaves) return damaged();
    for (size_t i = 0; i < word(1); ++i) {
      const uint64_t leaf = word(2 + i);
      if (leaf < 2 || leaf > pages) return damaged();
      is_leaf[leaf - 1] = true;
    }
  }
  is_blanked_ = std::move(is_leaf);
  return {};
}

Result<PageDamage> CatalogImage::Scrub(const std::stop_token& stop) {
  PageDamage damage;
  const Buffer good(kPageSize);
  const Buffer other(kPageSize);
  file_->Advise(File::Hint::kDone, {});
  for (uint64_t offset = 0; offset < size_; offset += kPageSize) {
    if (stop.stop_requested()) return Fail(Code::kCancelled, "interrupted");
    if (!ReadSoundPageOf(*file_, offset, good.span())) {
      TRY(file_->Size());  // If the image as a whole has failed, that says nothing about the page.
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
