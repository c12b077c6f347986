// The part of BlobFile that looks at every copy of a block.
#include <algorithm>
#include <cstring>
#include <tuple>

#include "base/format_versions.h"
#include "cache/blob_file.h"

namespace archivefs {

// The result points into `scratch`, which holds two blocks. Any copy's entry may vouch for any
// copy's data.
Result<BlobFile::Examined> BlobFile::Examine(uint64_t block, std::optional<LogTail> tail,
                                             MutableBytes scratch) {
  const size_t copies = file_->copies();
  Error failure = BadBlock(block).value();
  std::vector<Entry> stored(copies);
  for (size_t copy = 0; copy < copies; ++copy) {
    const Result<std::vector<Entry>> entries = ReadEntries(block, 1, copy);
    if (entries) stored[copy] = entries->front();
    if (!entries) failure = entries.error();
  }
  std::vector<Entry> trusted = stored;
  if (tail) {
    for (Entry& entry : trusted) entry.length = kBlockSize;
    if (block == (tail->length - 1) / kBlockSize) trusted = {TailEntry(*tail)};
  }
  Examined examined{.intact = true};
  for (size_t copy = 0; copy < copies; ++copy) {
    const MutableBytes buffer = scratch.subspan(examined.data.empty() ? 0 : kBlockSize, kBlockSize);
    const Result<size_t> size = file_->ReadCopy(copy, kBlobDataOffset + block * kBlockSize, buffer);
    if (!size) failure = size.error();
    const Bytes data = buffer.first(size.value_or(0));
    const auto match = std::find_if(trusted.begin(), trusted.end(),
                                    [&](Entry entry) { return Matches(block, entry, data); });
    if (match == trusted.end() || *match != stored[copy]) examined.intact = false;
    if (match != trusted.end() && examined.data.empty()) examined.data = data.first(match->length);
  }
  if (examined.data.empty()) return Fail(failure);
  return examined;
}

Status BlobFile::Salvage(uint64_t offset, MutableBytes out, std::optional<LogTail> tail) {
  const Buffer scratch(2 * kBlockSize);
  while (!out.empty()) {
    const uint64_t block = offset / kBlockSize;
    const uint64_t skip = offset % kBlockSize;
    const size_t size = std::min<uint64_t>(out.size(), kBlockSize - skip);
    const Examined examined = TRY(Examine(block, tail, scratch.span()));
    if (examined.data.size() < skip + size) return BadBlock(block);
    // The reader has its bytes whether or not the repair works.
    if (!examined.intact) std::ignore = WriteBlocks(block * kBlockSize, examined.data);
    std::memcpy(out.data(), &examined.data[skip], size);
    offset += size;
    out = out.subspan(size);
  }
  return {};
}

Result<LogDamage> BlobFile::Verify(LogTail tail) {
  file_->Advise(File::Hint::kDone, {});  // It is the disk that is to be checked.
  LogDamage damage;
  Status repairs;
  const auto note_repair = [&](const Status& written) {
    if (written) ++damage.repaired_blocks;
    if (!written) repairs = written;
  };
  const Buffer scratch(2 * kBlockSize);
  for (uint64_t at = 0; at < tail.length; at += kBlockSize) {
    Result<Examined> examined = Examine(at / kBlockSize, tail, scratch.span());
    // One failed read is not yet a loss.
    if (examined.Is(Code::kIo)) examined = Examine(at / kBlockSize, tail, scratch.span());
    if (!examined) {
      ExtendRanges(damage.lost, {at, std::min(kBlockSize, tail.length - at)});
    } else if (!examined->intact) {
      note_repair(WriteBlocks(at, examined->data));
    }
  }
  // If every copy of the header is damaged, the file's version is unknown. All versions lay out
  // their blocks alike, so the current one describes the blocks that were just checked.
  const uint32_t version = CheckHeader().value_or(CurrentVersions().blob_file);
  for (size_t copy = 0; copy < file_->copies(); ++copy) {
    if (ReadVersion(copy) != version) note_repair(WriteHeader(version));
  }
  // What is lost matters more than a repair that failed.
  if (!repairs && damage.lost.empty()) return Fail(repairs.error());
  return damage;
}

Status BlobFile::DropBadBlocks() {
  const std::vector<Entry> entries = TRY(ReadEntries(0, kBlocksPerBlob));
  const Buffer scratch(2 * kBlockSize);
  const Entry absent;
  for (uint64_t block = 0; block < kBlocksPerBlob; ++block) {
    if (entries[block].length == 0) continue;
    const Result<Examined> examined = Examine(block, std::nullopt, scratch.span());
    if (!examined || examined->data.size() < entries[block].length) {
      TRY(WriteEntries(block, {&absent, 1}));
    }
  }
  return {};
}

}  // namespace archivefs
