// The layout is SQLite's own, from "The WAL File Format" in its documentation.
#include "meta/sqlite/wal.h"

#include <array>

#include "meta/sqlite/pages.h"

namespace archivefs {
namespace {

constexpr size_t kWalHeaderSize = 32;
constexpr size_t kWalFrameHeaderSize = 24;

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

 private:
  const bool big_endian_;
  uint32_t first_ = 0;
  uint32_t second_ = 0;
};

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

}  // namespace archivefs
