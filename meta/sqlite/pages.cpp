#include "meta/sqlite/pages.h"

#include <algorithm>

#include "base/coding.h"
#include "base/crc32c.h"

namespace archivefs {
namespace {

// Seeded with the page's number, so that a page in the wrong place is caught.
uint32_t PageChecksum(uint64_t offset, Bytes page) {
  const auto number = static_cast<uint32_t>(offset / kPageSize + 1);
  return Crc32c(page.first(kPageSize - kPageChecksumSize), number);
}

std::optional<std::string> ReadPageIfSound(File& file, size_t copy, uint64_t offset) {
  std::string page(kPageSize, '\0');
  const bool read = file.ReadCopy(copy, offset, AsMutableBytes(page)).has_value();
  if (!read || !PageIsSound(offset, AsBytes(page))) return std::nullopt;
  return page;
}

}  // namespace

void StampPage(uint64_t offset, MutableBytes page) {
  const std::string checksum = Encoder().Put(PageChecksum(offset, page)).str();
  std::copy(checksum.begin(), checksum.end(), page.last(kPageChecksumSize).begin());
}

bool PageIsSound(uint64_t offset, Bytes page) {
  return Decoder(page.last(kPageChecksumSize)).Get<uint32_t>() == PageChecksum(offset, page);
}

std::optional<std::string> ReadHeaderPage(File& file, size_t copy) {
  return ReadPageIfSound(file, copy, 0);
}

std::optional<std::string> ReadStatePage(File& file, size_t copy) {
  return ReadPageIfSound(file, copy, kPageSize);
}

bool PageIsBlank(Bytes page) {
  return std::all_of(page.begin(), page.end(), [](uint8_t byte) { return byte == 0; });
}

Status ReadSoundPageOf(File& file, uint64_t offset, MutableBytes page) {
  Status read =
      ReadSoundCopy(file, offset, page, [&](Bytes found) { return PageIsSound(offset, found); });
  return offset == kLockPageOffset && PageIsBlank(page) ? Status() : read;
}

Status ReadSoundCopy(File& file, uint64_t offset, MutableBytes out,
                     const std::function<bool(Bytes)>& sound) {
  Error error{Code::kCorrupt, fmt::format("the catalog is damaged at byte {}", offset)};
  for (size_t copy = 0; copy < file.copies(); ++copy) {
    const Result<size_t> size = file.ReadCopy(copy, offset, out);
    if (size && *size == out.size() && sound(out)) return {};
    if (!size) error = size.error();
  }
  return Fail(error);
}

}  // namespace archivefs
