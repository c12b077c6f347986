#include "pool/ondisk/backup_compression.h"

#include <zstd.h>

#include <algorithm>

#include "base/check.h"
#include "base/coding.h"
#include "base/crc32c.h"

namespace archivefs {
namespace {

constexpr int kCompressionLevel = 3;

uint64_t BlockCount(uint64_t plain_size) {
  return plain_size / kBackupBlockSize + (plain_size % kBackupBlockSize != 0 ? 1 : 0);
}

uint64_t PlainBlockSize(uint64_t plain_size, size_t block) {
  return std::min(kBackupBlockSize, plain_size - block * kBackupBlockSize);
}

// The index holds the plain size, and then the stored size of each block.
uint64_t IndexSize(uint64_t blocks) { return sizeof(uint64_t) + blocks * sizeof(uint32_t); }

// Copies as much of `from` as fits into `out`, and advances `offset` and `out` past that.
void CopyAndAdvance(Bytes from, uint64_t& offset, MutableBytes& out) {
  const size_t size = std::min(from.size(), out.size());
  std::copy_n(from.begin(), size, out.begin());
  offset += size;
  out = out.subspan(size);
}

}  // namespace

Result<BackupCompressor> BackupCompressor::Open(ByteSource plain, uint64_t plain_size,
                                                uint64_t max_kept) {
  BackupCompressor self(std::move(plain), plain_size);
  const uint64_t blocks = BlockCount(plain_size);
  Encoder index;
  index.Put(plain_size);
  self.offsets_ = {IndexSize(blocks)};
  self.kept_.resize(IndexSize(blocks));
  for (size_t block = 0; block < blocks; ++block) {
    TRY(self.CompressBlock(block));
    index.Put(static_cast<uint32_t>(self.frame_.size()));
    self.checksums_.push_back(Crc32c(AsBytes(self.frame_)));
    self.offsets_.push_back(self.size() + self.frame_.size());
    if (self.size() <= max_kept) self.kept_ += self.frame_;
  }
  std::copy(index.str().begin(), index.str().end(), self.kept_.begin());
  return self;
}

Status BackupCompressor::Read(uint64_t offset, MutableBytes out) {
  CHECK(offset + out.size() <= size());
  if (offset < kept_.size()) CopyAndAdvance(AsBytes(kept_).subspan(offset), offset, out);
  while (!out.empty()) {
    const auto next = std::upper_bound(offsets_.begin(), offsets_.end(), offset);
    const size_t block = static_cast<size_t>(next - offsets_.begin()) - 1;
    if (current_ != block) {
      TRY(CompressBlock(block));
      if (frame_.size() != *next - offsets_[block] ||
          Crc32c(AsBytes(frame_)) != checksums_[block]) {
        current_.reset();
        return Fail(Code::kCorrupt, "the catalog gave other bytes when it was read a second time");
      }
    }
    CopyAndAdvance(AsBytes(frame_).subspan(offset - offsets_[block]), offset, out);
  }
  return {};
}

Status BackupCompressor::CompressBlock(size_t block) {
  current_.reset();
  const Buffer plain(PlainBlockSize(plain_size_, block));
  TRY(plain_(block * kBackupBlockSize, plain.span()));
  frame_.resize(ZSTD_compressBound(plain.size()));
  const size_t size = ZSTD_compress(frame_.data(), frame_.size(), plain.span().data(), plain.size(),
                                    kCompressionLevel);
  if (ZSTD_isError(size) != 0) {
    return Fail(Code::kIo, "cannot compress the catalog: {}", ZSTD_getErrorName(size));
  }
  frame_.resize(size);
  current_ = block;
  return {};
}

Result<BackupDecompressor> BackupDecompressor::Open(ByteSource stored, uint64_t stored_size) {
  const auto damaged = [] { return Fail(Code::kCorrupt, "the backup's index is damaged"); };
  BackupDecompressor self(std::move(stored));
  std::string index(IndexSize(0), '\0');
  if (index.size() > stored_size) return damaged();
  TRY(self.stored_(0, AsMutableBytes(index)));
  self.plain_size_ = Decoder(AsBytes(index)).Get<uint64_t>();
  const uint64_t blocks = BlockCount(self.plain_size_);
  if (IndexSize(blocks) > stored_size) return damaged();
  index.resize(IndexSize(blocks));
  TRY(self.stored_(0, AsMutableBytes(index)));

  Decoder sizes(AsBytes(index).subspan(IndexSize(0)));
  self.offsets_ = {index.size()};
  for (size_t block = 0; block < blocks; ++block) {
    const auto size = sizes.Get<uint32_t>();
    if (size == 0 || size > 2 * kBackupBlockSize) return damaged();
    self.offsets_.push_back(self.offsets_.back() + size);
  }
  if (self.offsets_.back() != stored_size) return damaged();
  return self;
}

Status BackupDecompressor::Read(uint64_t offset, MutableBytes out) {
  if (out.size() > SaturatingSub(plain_size_, offset)) {
    return Fail(Code::kCorrupt, "the backup ends at byte {}", plain_size_);
  }
  while (!out.empty()) {
    const size_t block = offset / kBackupBlockSize;
    if (current_ != block) TRY(DecompressBlock(block));
    CopyAndAdvance(AsBytes(plain_).subspan(offset % kBackupBlockSize), offset, out);
  }
  return {};
}

Status BackupDecompressor::DecompressBlock(size_t block) {
  current_.reset();
  const Buffer frame(offsets_[block + 1] - offsets_[block]);
  TRY(stored_(offsets_[block], frame.span()));
  plain_.resize(PlainBlockSize(plain_size_, block));
  if (ZSTD_decompress(plain_.data(), plain_.size(), frame.span().data(), frame.size()) !=
      plain_.size()) {
    return Fail(Code::kCorrupt, "block {} of the backup cannot be decompressed", block);
  }
  current_ = block;
  return {};
}

}  // namespace archivefs
