// The file that holds one blob in a cache directory: a header, a table of checksums, then the data
// (docs/format.md).
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "base/env.h"
#include "cache/blob_store.h"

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

// Keeps no state about blocks. Read and Missing may run beside anything; of the other calls, one
// runs at a time. A `tail` is that of a logged blob, or empty for one in the read cache.
class BlobFile {
 public:
  BlobFile(std::unique_ptr<File> file, const PoolId& pool, BlobId blob);

  File& file() const { return *file_; }

  Status WriteHeader(uint32_t version);

  // Returns the file's version, from the first copy whose header is sound and names this blob. A
  // file keeps the version with which it was created.
  Result<uint32_t> CheckHeader();

  // Reads from one copy. kNotFound if the read cache lacks a block. After any other failure,
  // Salvage may do better.
  Status Read(uint64_t offset, MutableBytes out, std::optional<LogTail> tail);

  // Read, trying every copy and repairing bad ones.
  Status Salvage(uint64_t offset, MutableBytes out, std::optional<LogTail> tail);

  // --- The log ---

  Result<LogTail> Append(LogTail tail, Bytes data);

  // Makes every copy end at `tail`. Returns whether that took any writing.
  Result<bool> CutBack(LogTail tail);

  // Repairs are not synced.
  Result<LogDamage> Verify(LogTail tail);

  // --- The read cache ---

  Result<std::vector<Range>> Missing(Range range);

  struct FillPlan {
    std::vector<Range> runs;  // Of blocks to write.
    uint64_t space = 0;       // What the file grows by, at most.
  };
  Result<FillPlan> PlanFill(Range range);
  static FillPlan PlanFirstFill(Range range);  // For a file that is yet to be made.

  // `offset` is the start of a block.
  Status WriteBlocks(uint64_t offset, Bytes data);

  // Marks as absent every block that is sound in no copy.
  Status DropBadBlocks();

 private:
  struct Entry {
    uint32_t checksum = 0;
    uint32_t length = 0;  // 0 if the block is absent.

    bool operator==(const Entry&) const = default;
  };

  struct Examined {
    Bytes data;           // The block, from a sound copy.
    bool intact = false;  // All copies are sound.
  };

  static Entry TailEntry(LogTail tail);
  static FillPlan PlanAround(Range range, uint64_t first, std::span<const Entry> entries);

  std::string HeaderBody() const;
  Result<uint32_t> ReadVersion(size_t copy);
  uint32_t Seed(uint64_t block) const;
  bool Matches(uint64_t block, Entry entry, Bytes data) const;
  Failure BadBlock(uint64_t block) const;

  Result<std::vector<Entry>> ReadEntries(uint64_t first, uint64_t count,
                                         std::optional<size_t> copy = {});
  Status WriteEntries(uint64_t first, std::span<const Entry> entries);
  Result<LogTail> Write(LogTail from, Bytes data);
  Result<Examined> Examine(uint64_t block, std::optional<LogTail> tail, MutableBytes scratch);

  const std::unique_ptr<File> file_;
  const PoolId pool_;
  const BlobId blob_;
  const uint32_t seed_;  // Of the pool and the blob.
};

// Adds to a list of ranges in order, joining those that touch.
void ExtendRanges(std::vector<Range>& ranges, Range range);

}  // namespace archivefs
