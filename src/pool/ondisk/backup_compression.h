// The compressed form in which the catalog's backups are stored (docs/internals/format.md). The
// plain bytes are cut into blocks, each compressed by itself, so memory use does not grow with
// them.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "base/byte_source.h"

namespace archivefs {

// A backup whose shards have an earlier version than this holds its plain bytes.
inline constexpr uint32_t kFirstCompressedShardVersion = 2;

inline constexpr uint64_t kBackupBlockSize = kMiB;

// Gives the compressed form of a source. Not thread-safe.
//
// A blob's length must be known before its shards are placed, so Open compresses everything once.
// It keeps the first `max_kept` bytes of the result, and Read compresses the later blocks again.
class BackupCompressor {
 public:
  // `plain` is read in whole blocks, and must not change while the result is in use.
  static Result<BackupCompressor> Open(ByteSource plain, uint64_t plain_size,
                                       uint64_t max_kept = 32 * kMiB);

  uint64_t size() const { return offsets_.back(); }
  Status Read(uint64_t offset, MutableBytes out);

 private:
  BackupCompressor(ByteSource plain, uint64_t plain_size)
      : plain_(std::move(plain)), plain_size_(plain_size) {}

  Status CompressBlock(size_t block);

  ByteSource plain_;
  uint64_t plain_size_;
  std::vector<uint64_t> offsets_;    // Where each block starts in the result, and the last ends.
  std::vector<uint32_t> checksums_;  // Of each compressed block.
  std::string kept_;                 // The start of the result.
  std::optional<size_t> current_;    // The block that `frame_` holds.
  std::string frame_;
};

// Gives the plain bytes of a compressed backup. Safe on any bytes: it fails with kCorrupt on those
// that make no sense. Not thread-safe.
class BackupDecompressor {
 public:
  static Result<BackupDecompressor> Open(ByteSource stored, uint64_t stored_size);

  uint64_t size() const { return plain_size_; }
  Status Read(uint64_t offset, MutableBytes out);

 private:
  explicit BackupDecompressor(ByteSource stored) : stored_(std::move(stored)) {}

  Status DecompressBlock(size_t block);

  ByteSource stored_;
  uint64_t plain_size_ = 0;
  std::vector<uint64_t> offsets_;  // Where each block starts in `stored_`, and the last ends.
  std::optional<size_t> current_;  // The block that `plain_` holds.
  std::string plain_;
};

}  // namespace archivefs
