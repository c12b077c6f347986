// The part of BlobFile that looks at every copy of a block.
#include <algorithm>
#include <cstring>
#include <tuple>

#include "base/format_versions.h"
#include "cache/blob_file.h"

namespace archivefs {

// Looks for a sound copy of a block. The result points into `scratch`, which has room for two
// blocks. The data of any copy counts as sound if it matches the table entry of any copy.
Result<BlobFile::CheckedBlock> BlobFile::CheckBlock(uint64_t block, std::optional<LogTail> tail,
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
  CheckedBlock checked{.intact = true};
  for (size_t copy = 0; copy < copies; ++copy) {
    const MutableBytes buffer = scratch.subspan(checked.data.empty() ? 0 : kBlockSize, kBlockSize);
    const Result<size_t> size = file_->ReadCopy(copy, kBlobDataOffset + block * kBlockSize, buffer);
    if (!size) failure = size.error();
    const Bytes data = buffer.first(size.value_or(0));
    const auto match = std::find_if(trusted.begin(), trusted.end(),
                                    [&](Entry entry) { return Matches(block, entry, data); });
    if (match == trusted.end() || *match != stored[copy]) checked.intact = false;
    if (match != trusted.end() && checked.data.empty()) checked.data = data.first(match->length);
  }
  if (checked.data.empty()) return Fail(failure);
  return checked;
}

Status BlobFile::ReadAndRepair(uint64_t offset, MutableBytes out, std::optional<LogTail> tail) {
  const Buffer scratch(2 * kBlockSize);
  while (!out.empty()) {
    const uint64_t block = offset / kBlockSize;
    const uint64_t skip = offset % kBlockSize;
    const size_t size = std::min<uint64_t>(out.size(), kBlockSize - skip);
    const CheckedBlock checked = TRY(CheckBlock(block, tail, scratch.span()));
    if (checked.data.size() < skip + size) return BadBlock(block);
    // The reader has its bytes whether or not the repair works.
    if (!checked.intact) std::ignore = WriteBlocks(block * kBlockSize, checked.data);
    std::memcpy(out.data(), &checked.data[skip], size);
    offset += size;
    out = out.subspan(size);
  }
  return {};
}

Result<LogDamage> BlobFile::Verify(LogTail tail) {
  file_->Advise(File::Hint::kDone, {});  // Check the disk, not the page cache.
  LogDamage damage;
  Status repairs;
  const auto note_repair = [&](const Status& written) {
    if (written) ++damage.repaired_blocks;
    if (!written) repairs = written;
  };
  const Buffer scratch(2 * kBlockSize);
  for (uint64_t at = 0; at < tail.length; at += kBlockSize) {
    Result<CheckedBlock> checked = CheckBlock(at / kBlockSize, tail, scratch.span());
    // Retry once before recording a loss, in case the error was transient.
    if (checked.Is(Code::kIo)) checked = CheckBlock(at / kBlockSize, tail, scratch.span());
    if (!checked) {
      damage.lost.Add({at, std::min(kBlockSize, tail.length - at)});
    } else if (!checked->intact) {
      note_repair(WriteBlocks(at, checked->data));
    }
  }
  // If every copy of the header is damaged, the file's version is unknown. All versions lay out
  // their blocks alike, so the current one describes the blocks that were just checked.
  const uint32_t version = CheckHeader().value_or(CurrentVersions().blob_file);
  for (size_t copy = 0; copy < file_->copies(); ++copy) {
    if (ReadVersion(copy) != version) note_repair(WriteHeader(version));
  }
  // If data is lost, report that rather than the failed repair.
  if (!repairs && damage.lost.empty()) return Fail(repairs.error());
  return damage;
}

Result<uint64_t> BlobFile::RepairCached() {
  file_->Advise(File::Hint::kDone, {});
  const uint64_t length =
      std::min(SaturatingSub(TRY(file_->Size()), kBlobDataOffset), kMaxBlobSize);
  const Buffer scratch(2 * kBlockSize);
  uint64_t repaired = 0;
  for (uint64_t at = 0; at < length; at += kBlockSize) {
    const Result<CheckedBlock> checked = CheckBlock(at / kBlockSize, std::nullopt, scratch.span());
    if (!checked || checked->intact) continue;
    TRY(WriteBlocks(at, checked->data));
    ++repaired;
  }
  const uint32_t version = CheckHeader().value_or(CurrentVersions().blob_file);
  for (size_t copy = 0; copy < file_->copies(); ++copy) {
    if (ReadVersion(copy) != version) TRY(WriteHeader(version));
  }
  return repaired;
}

Status BlobFile::DropBadBlocks() {
  const std::vector<Entry> entries = TRY(ReadEntries(0, kBlocksPerBlob));
  const Buffer scratch(2 * kBlockSize);
  const Entry absent;
  for (uint64_t block = 0; block < kBlocksPerBlob; ++block) {
    if (entries[block].length == 0) continue;
    const Result<CheckedBlock> checked = CheckBlock(block, std::nullopt, scratch.span());
    if (!checked || checked->data.size() < entries[block].length) {
      TRY(WriteEntries(block, {&absent, 1}));
    }
  }
  return {};
}

}  // namespace archivefs
