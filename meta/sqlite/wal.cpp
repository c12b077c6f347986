// The layout is SQLite's own, from "The WAL File Format" in its documentation.
#include "meta/sqlite/wal.h"

#include <algorithm>
#include <array>
#include <string>

#include "base/ids.h"
#include "meta/sqlite/pages.h"

namespace archivefs {
namespace {

constexpr size_t kWalHeaderSize = 32;
constexpr size_t kWalFrameHeaderSize = 24;
constexpr uint32_t kBigEndianWalMagic = 0x377f0683;
constexpr uint32_t kWalFormatVersion = 3007000;

// ReplaceThroughWal writes about this much at a time.
constexpr uint64_t kReplaceChunk = kMiB;

void AppendWord(std::string& out, uint64_t word) {
  for (int shift = 24; shift >= 0; shift -= 8) out += static_cast<char>(word >> shift);
}

uint32_t WordAt(Bytes bytes, size_t at, bool big_endian = true) {
  uint32_t word = 0;
  for (size_t i = 0; i < 4; ++i) word = word << 8 | bytes[at + (big_endian ? i : 3 - i)];
  return word;
}

// SQLite's WAL checksum, which is cumulative over the header and all frames so far.
class WalChecksum {
 public:
  explicit WalChecksum(bool big_endian) : big_endian_(big_endian) {}

  void Add(Bytes bytes) {
    for (size_t at = 0; at < bytes.size(); at += 8) {
      first_ += WordAt(bytes, at, big_endian_) + second_;
      second_ += WordAt(bytes, at + 4, big_endian_) + first_;
    }
  }

  bool Matches(Bytes stored) const {
    return first_ == WordAt(stored, 0) && second_ == WordAt(stored, 4);
  }

  void AppendTo(std::string& out) const {
    AppendWord(out, first_);
    AppendWord(out, second_);
  }

 private:
  const bool big_endian_;
  uint32_t first_ = 0;
  uint32_t second_ = 0;
};

Status WriteAsOneCommit(File& source, uint64_t size, File& wal) {
  std::string salt;
  for (int i = 0; i < 2; ++i) AppendWord(salt, RandomU64());
  std::string out;
  AppendWord(out, kBigEndianWalMagic);
  AppendWord(out, kWalFormatVersion);
  AppendWord(out, kPageSize);
  AppendWord(out, 0);  // The number of checkpoints.
  out += salt;
  WalChecksum checksum(/*big_endian=*/true);
  checksum.Add(AsBytes(out));
  checksum.AppendTo(out);

  const Buffer page(kPageSize);
  uint64_t written = 0;
  for (uint64_t offset = 0; offset < size; offset += kPageSize) {
    if (offset == kLockPageOffset) continue;
    TRY(ReadSoundPageOf(source, offset, page.span()));
    const bool is_last = offset + kPageSize == size;
    AppendWord(out, offset / kPageSize + 1);
    AppendWord(out, is_last ? size / kPageSize : 0);  // A count of pages marks the commit.
    checksum.Add(AsBytes(out).last(8));
    checksum.Add(page.span());
    out += salt;
    checksum.AppendTo(out);
    out += AsText(page.span());
    if (out.size() < kReplaceChunk && !is_last) continue;
    TRY(wal.Write(written, AsBytes(out)));
    written += out.size();
    out.clear();
  }
  return wal.Sync();
}

Status CopyMainFile(File& source, uint64_t size, File& main) {
  const Buffer buffer(kReplaceChunk);
  for (uint64_t offset = 0; offset < size; offset += buffer.size()) {
    const MutableBytes chunk = buffer.span().first(std::min(kReplaceChunk, size - offset));
    for (size_t at = 0; at < chunk.size(); at += kPageSize) {
      TRY(ReadSoundPageOf(source, offset + at, chunk.subspan(at, kPageSize)));
    }
    TRY(main.Write(offset, chunk));
  }
  TRY(main.Truncate(size));
  return main.Sync();
}

}  // namespace

uint64_t CommittedWalFrames(File& wal) {
  std::array<uint8_t, kWalHeaderSize> header_bytes{};
  const MutableBytes header(header_bytes);
  if (!wal.ReadExactly(0, header)) return 0;
  WalChecksum checksum((WordAt(header, 0) & 1) != 0);
  checksum.Add(header.first(24));
  if (!checksum.Matches(header.subspan(24))) return 0;
  const std::string_view salt = AsText(header.subspan(16, 8));

  const Buffer buffer(kWalFrameHeaderSize + kPageSize);
  const MutableBytes frame = buffer.span();
  uint64_t committed = 0;
  for (uint64_t i = 0; wal.ReadExactly(kWalHeaderSize + i * frame.size(), frame); ++i) {
    checksum.Add(frame.first(8));
    checksum.Add(frame.subspan(kWalFrameHeaderSize));
    if (AsText(frame.subspan(8, 8)) != salt || !checksum.Matches(frame.subspan(16))) break;
    if (WordAt(frame, 4) != 0) committed = i + 1;
  }
  return committed;
}

uint64_t WalSizeFor(uint64_t size) {
  return kWalHeaderSize + size / kPageSize * (kWalFrameHeaderSize + kPageSize);
}

Status ReplaceThroughWal(File& source, uint64_t size, File& main, File& wal) {
  TRY(WriteAsOneCommit(source, size, wal));
  TRY(CopyMainFile(source, size, main));
  TRY(wal.Truncate(0));
  return wal.Sync();
}

}  // namespace archivefs
