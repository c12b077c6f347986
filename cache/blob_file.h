// The file that holds one blob in a cache directory: a header, a table of checksums, then the data
// (docs/internals/format.md).
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "base/env.h"
#include "base/range_set.h"
#include "cache/blob_types.h"

namespace archivefs {

inline constexpr uint64_t kCachePageSize = 4 * kKiB;  // The unit of accounting.
inline constexpr uint64_t kBlockEntrySize = 8;
inline constexpr uint64_t kBlockTableOffset = 64;
inline constexpr uint64_t kBlocksPerBlob = kMaxBlobSize / kBlockSize;
inline constexpr uint64_t kBlobDataOffset =
    RoundUp(kBlockTableOffset + kBlocksPerBlob * kBlockEntrySize, kCachePageSize);

// The disk space of a file that holds the first `length` bytes of a blob.
constexpr uint64_t BlobFootprint(uint64_t length) {
  const uint64_t table = kBlockTableOffset + DivideUp(length, kBlockSize) * kBlockEntrySize;
  return RoundUp(table, kCachePageSize) + RoundUp(length, kCachePageSize);
}

std::string BlobFileName(BlobId blob);
std::optional<BlobId> ParseBlobFileName(std::string_view name);

// Keeps no state about blocks in memory. Read and Missing may run concurrently with any call; the
// other calls must not overlap each other. `tail` is the LogTail of a logged blob, and is empty for
// a blob in the read cache.
class BlobFile {
 public:
  BlobFile(std::unique_ptr<File> file, const PoolId& pool, BlobId blob);

  File& file() const { return *file_; }

  Status WriteHeader(uint32_t version);

  // Returns the file's version, from the first copy whose header is sound and names this blob. A
  // file keeps the version with which it was created.
  Result<uint32_t> CheckHeader();

  // Reads from one copy. Fails with kCacheMiss if the read cache lacks a block. After any other
  // failure, try ReadAndRepair.
  Status Read(uint64_t offset, MutableBytes out, std::optional<LogTail> tail);

  // Like Read, but tries every copy of each block and rewrites the bad ones.
  Status ReadAndRepair(uint64_t offset, MutableBytes out, std::optional<LogTail> tail);

  // --- The log ---

  Result<LogTail> Append(LogTail tail, Bytes data);

  // Makes every copy end at `tail`. Returns whether anything had to be written.
  Result<bool> TruncateTo(LogTail tail);

  // Checks every copy of every block and of the header, and repairs the bad ones. The caller syncs.
  Result<LogDamage> Verify(LogTail tail);

  // --- The read cache ---

  Result<RangeSet> Missing(Range range);

  struct FillPlan {
    RangeSet runs;       // The ranges whose blocks must be written.
    uint64_t space = 0;  // The most disk space that writing them can take.
  };
  Result<FillPlan> PlanFill(Range range);
  static FillPlan PlanFirstFill(Range range);  // For a file that does not exist yet.

  // `offset` is the start of a block.
  Status WriteBlocks(uint64_t offset, Bytes data);

  // Marks as absent every block that is sound in no copy.
  Status DropBadBlocks();
  // Implements BlobStore::RepairCached.
  Result<uint64_t> RepairCached();

 private:
  struct Entry {
    uint32_t checksum = 0;
    uint32_t length = 0;  // 0 if the block is absent.

    bool operator==(const Entry&) const = default;
  };

  struct CheckedBlock {
    Bytes data;           // The block, from a sound copy.
    bool intact = false;  // All copies are sound.
  };

  static Entry TailEntry(LogTail tail);
  static std::string EncodeEntries(std::span<const Entry> entries);
  static FillPlan PlanAround(Range range, uint64_t first, std::span<const Entry> entries);

  std::string HeaderBody() const;
  Result<uint32_t> ReadVersion(std::optional<size_t> copy = {});
  uint32_t Seed(uint64_t block) const;
  bool Matches(uint64_t block, Entry entry, Bytes data) const;
  Failure BadBlock(uint64_t block) const;

  Result<std::vector<Entry>> ReadEntries(uint64_t first, uint64_t count,
                                         std::optional<size_t> copy = {});
  Status WriteEntries(uint64_t first, std::span<const Entry> entries);
  Result<LogTail> Write(LogTail from, Bytes data);
  Result<CheckedBlock> CheckBlock(uint64_t block, std::optional<LogTail> tail,
                                  MutableBytes scratch);

  const std::unique_ptr<File> file_;
  const PoolId pool_;
  const BlobId blob_;
  const uint32_t seed_;  // The CRC of the pool and blob ids, with which block checksums start.
};

}  // namespace archivefs
