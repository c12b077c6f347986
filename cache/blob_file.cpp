#include "cache/blob_file.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <cstring>
#include <utility>

#include "base/coding.h"
#include "base/crc32c.h"

namespace archivefs {
namespace {

constexpr std::string_view kBlobMagic = "AFSBLOBF";

// Append starts write-back after each run of this many bytes, so that a sync has little left to do.
constexpr uint64_t kWriteBackRun = 2 * kMiB;

constexpr uint64_t EntryOffset(uint64_t block) {
  return kBlockTableOffset + block * kBlockEntrySize;
}

// The first block whose entry is on a page of the table.
constexpr uint64_t FirstBlockOfPage(uint64_t page) {
  return SaturatingSub(page * kCachePageSize, kBlockTableOffset) / kBlockEntrySize;
}

constexpr uint64_t TablePage(uint64_t block) { return EntryOffset(block) / kCachePageSize; }

}  // namespace

std::string BlobFileName(BlobId blob) { return fmt::format("{:016x}", Raw(blob)); }

std::optional<BlobId> ParseBlobFileName(std::string_view name) {
  uint64_t id = 0;
  std::from_chars(name.data(), name.data() + name.size(), id, 16);
  if (name != BlobFileName(BlobId{id})) return std::nullopt;
  return BlobId{id};
}

BlobFile::BlobFile(std::unique_ptr<File> file, const PoolId& pool, BlobId blob)
    : file_(std::move(file)),
      pool_(pool),
      blob_(blob),
      seed_(Crc32c(AsBytes(Encoder().PutBytes(pool.bytes).Put(Raw(blob)).str()))) {}

std::string BlobFile::HeaderBody() const {
  Encoder body;
  return body.PutBytes(pool_.bytes).Put(Raw(blob_)).Put(static_cast<uint32_t>(kBlockSize)).str();
}

Status BlobFile::WriteHeader(uint32_t version) {
  return file_->Write(0, AsBytes(EncodeFrame(kBlobMagic, version, HeaderBody())));
}

Result<uint32_t> BlobFile::ReadVersion(std::optional<size_t> copy) {
  std::array<uint8_t, kCachePageSize> page{};
  const size_t size = TRY(copy ? file_->ReadCopy(*copy, 0, page) : file_->Read(0, page));
  const Frame frame =
      TRY(DecodeFrame(kBlobMagic, CurrentVersions().blob_file, Bytes(page).first(size)));
  if (AsText(frame.body) != HeaderBody())
    return Fail(Code::kCorrupt, "it is another blob's header");
  return frame.version;
}

Result<uint32_t> BlobFile::CheckHeader() {
  // Unlike a read of one given copy, this one does not wait for a mirror that is late.
  if (const Result<uint32_t> version = ReadVersion()) return *version;
  Failure failure = Fail(Code::kCorrupt, "the header of blob {} is damaged", Raw(blob_));
  for (size_t copy = 0; copy < file_->copies(); ++copy) {
    const Result<uint32_t> version = ReadVersion(copy);
    if (version) return *version;
    if (version.Is(Code::kTooNew))
      failure = Fail(fmt::format("blob {}", Raw(blob_)), version.error());
  }
  return failure;
}

uint32_t BlobFile::Seed(uint64_t block) const {
  return Crc32c(AsBytes(Encoder().Put(static_cast<uint32_t>(block)).str()), seed_);
}

bool BlobFile::Matches(uint64_t block, Entry entry, Bytes data) const {
  return entry.length > 0 && entry.length <= data.size() &&
         Crc32c(data.first(entry.length), Seed(block)) == entry.checksum;
}

Failure BlobFile::BadBlock(uint64_t block) const {
  return Fail(Code::kCorrupt, "blob {} is damaged in the cache directory, at byte {}", Raw(blob_),
              block * kBlockSize);
}

BlobFile::Entry BlobFile::TailEntry(LogTail tail) {
  return {tail.checksum, static_cast<uint32_t>((tail.length - 1) % kBlockSize + 1)};
}

Result<std::vector<BlobFile::Entry>> BlobFile::ReadEntries(uint64_t first, uint64_t count,
                                                           std::optional<size_t> copy) {
  // Entries past the end of the table, or of the file, stay zero, which means absent.
  std::vector<Entry> entries(count);
  std::vector<uint8_t> raw(std::min(count, SaturatingSub(kBlocksPerBlob, first)) * kBlockEntrySize);
  const uint64_t offset = EntryOffset(first);
  const size_t size = TRY(copy ? file_->ReadCopy(*copy, offset, raw) : file_->Read(offset, raw));
  Decoder in(raw);
  for (size_t i = 0; i < size / kBlockEntrySize; ++i) {
    entries[i] = {in.Get<uint32_t>(), in.Get<uint32_t>()};
    if (entries[i].length > kBlockSize) entries[i].length = 0;
  }
  return entries;
}

std::string BlobFile::EncodeEntries(std::span<const Entry> entries) {
  Encoder table;
  for (const Entry& entry : entries) table.Put(entry.checksum).Put(entry.length);
  return table.str();
}

Status BlobFile::WriteEntries(uint64_t first, std::span<const Entry> entries) {
  return file_->Write(EntryOffset(first), AsBytes(EncodeEntries(entries)));
}

Status BlobFile::Read(uint64_t offset, MutableBytes out, std::optional<LogTail> tail) {
  const uint64_t end = offset + out.size();
  const uint64_t first = offset / kBlockSize;
  const uint64_t last = (end - 1) / kBlockSize;
  std::vector<Entry> entries = TRY(ReadEntries(first, last - first + 1));
  if (tail && last == (tail->length - 1) / kBlockSize) entries.back() = TailEntry(*tail);
  for (uint64_t block = first; block <= last; ++block) {
    if (entries[block - first].length >= std::min(kBlockSize, end - block * kBlockSize)) continue;
    if (tail) return BadBlock(block);
    return Fail(Code::kCacheMiss, "part of blob {} is not in the cache", Raw(blob_));
  }
  for (uint64_t at = offset; at < end;) {
    uint64_t block = at / kBlockSize;
    const uint64_t start = block * kBlockSize;
    const uint64_t stop = start + entries[block - first].length;
    if (at > start || stop > end) {
      // Only part of this block is wanted, but its checksum covers all of it.
      const Buffer whole(stop - start);
      TRY(file_->ReadExactly(kBlobDataOffset + start, whole.span()));
      if (!Matches(block, entries[block - first], whole.span())) return BadBlock(block);
      const uint64_t size = std::min(stop, end) - at;
      std::memcpy(&out[at - offset], &whole.span()[at - start], size);
      at += size;
      continue;
    }
    const bool ends_whole = last * kBlockSize + entries.back().length == end;
    const uint64_t run_end = ends_whole ? end : last * kBlockSize;
    TRY(file_->ReadExactly(kBlobDataOffset + at, out.subspan(at - offset, run_end - at)));
    for (; at < run_end; at += kBlockSize, ++block) {
      if (!Matches(block, entries[block - first], out.subspan(at - offset))) return BadBlock(block);
    }
  }
  return {};
}

Result<LogTail> BlobFile::Write(LogTail from, Bytes data) {
  if (data.empty()) return from;
  std::vector<Entry> entries;
  entries.reserve(data.size() / kBlockSize + 2);
  LogTail tail = from;
  for (Bytes rest = data; !rest.empty();) {
    const uint64_t used = tail.length % kBlockSize;
    const Bytes piece = rest.first(std::min<uint64_t>(rest.size(), kBlockSize - used));
    tail.checksum = Crc32c(piece, used == 0 ? Seed(tail.length / kBlockSize) : tail.checksum);
    tail.length += piece.size();
    entries.push_back(TailEntry(tail));
    rest = rest.subspan(piece.size());
  }
  // The data goes first, so that a reader that finds an entry finds its block too.
  const std::string table = EncodeEntries(entries);
  const std::array<File::Part, 2> parts = {
      {{kBlobDataOffset + from.length, data},
       {EntryOffset(from.length / kBlockSize), AsBytes(table)}}};
  TRY(file_->WriteParts(parts));
  return tail;
}

Status BlobFile::WriteBlocks(uint64_t offset, Bytes data) {
  TRY(Write({.length = offset}, data));
  return {};
}

Result<LogTail> BlobFile::Append(LogTail tail, Bytes data) {
  const LogTail grown = TRY(Write(tail, data));
  const uint64_t from = RoundDown(tail.length, kWriteBackRun);
  const uint64_t to = RoundDown(grown.length, kWriteBackRun);
  if (from < to) file_->Advise(File::Hint::kWriteBack, {kBlobDataOffset + from, to - from});
  return grown;
}

Result<bool> BlobFile::TruncateTo(LogTail tail) {
  // Truncating comes first: on a full disk it may make the room for the rest.
  const bool too_long = TRY(file_->Size()) > kBlobDataOffset + tail.length;
  if (too_long) TRY(file_->Truncate(kBlobDataOffset + tail.length));

  const uint64_t first = SaturatingSub(tail.length, 1) / kBlockSize;
  Encoder last_entry;
  if (tail.length > 0) last_entry.Put(TailEntry(tail).checksum).Put(TailEntry(tail).length);
  std::string wanted = last_entry.str();
  wanted.resize((kBlocksPerBlob - first) * kBlockEntrySize);
  size_t wrong = 0;  // The length of the prefix of `wanted` that covers every difference.
  for (size_t copy = 0; copy < file_->copies(); ++copy) {
    std::string found(wanted.size(), '\0');
    TRY(file_->ReadCopy(copy, EntryOffset(first), AsMutableBytes(found)));
    if (found == wanted) continue;
    const size_t stray = found.find_last_not_of('\0');
    wrong = std::max({wrong, last_entry.str().size(), stray == std::string::npos ? 0 : stray + 1});
  }
  if (wrong > 0) TRY(file_->Write(EntryOffset(first), AsBytes(wanted).first(wrong)));
  return too_long || wrong > 0;
}

Result<RangeSet> BlobFile::Missing(Range range) {
  RangeSet missing;
  const uint64_t first = range.offset / kBlockSize;
  const uint64_t stop = std::min(DivideUp(range.end(), kBlockSize), kBlocksPerBlob);
  const std::vector<Entry> entries = TRY(ReadEntries(first, SaturatingSub(stop, first)));
  const auto add = [&](uint64_t from, uint64_t to) {
    from = std::max(from, range.offset);
    to = std::min(to, range.end());
    if (from < to) missing.Add({from, to - from});
  };
  for (uint64_t block = first; block < stop; ++block) {
    add(block * kBlockSize + entries[block - first].length, (block + 1) * kBlockSize);
  }
  add(kMaxBlobSize, range.end());
  return missing;
}

// `entries` start at block `first`, and cover every page of the table that `range` needs.
BlobFile::FillPlan BlobFile::PlanAround(Range range, uint64_t first,
                                        std::span<const Entry> entries) {
  // Page 0 holds the header, so it is always in use.
  std::array<bool, kBlobDataOffset / kCachePageSize> page_in_use{true};
  for (size_t i = 0; i < entries.size(); ++i) {
    if (entries[i].length > 0) page_in_use[TablePage(first + i)] = true;
  }
  FillPlan plan;
  for (uint64_t at = range.offset; at < range.end(); at += kBlockSize) {
    const uint64_t block = at / kBlockSize;
    const uint64_t length = std::min(kBlockSize, range.end() - at);
    if (!entries.empty() && entries[block - first].length >= length) continue;
    plan.runs.Add({at, length});
    plan.space += RoundUp(length, kCachePageSize);
    if (!std::exchange(page_in_use[TablePage(block)], true)) plan.space += kCachePageSize;
  }
  return plan;
}

Result<BlobFile::FillPlan> BlobFile::PlanFill(Range range) {
  const uint64_t first = FirstBlockOfPage(TablePage(range.offset / kBlockSize));
  const uint64_t stop = FirstBlockOfPage(TablePage((range.end() - 1) / kBlockSize) + 1);
  return PlanAround(range, first, TRY(ReadEntries(first, stop - first)));
}

BlobFile::FillPlan BlobFile::PlanFirstFill(Range range) {
  FillPlan plan = PlanAround(range, 0, {});
  plan.space += kCachePageSize;
  return plan;
}

}  // namespace archivefs
