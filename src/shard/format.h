// How a blob is cut into shards, and the header with which each describes itself
// (docs/internals/format.md).
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "base/bytes.h"
#include "base/env.h"
#include "base/format_versions.h"
#include "base/ids.h"
#include "base/result.h"

namespace archivefs {

inline constexpr uint64_t kFragmentSize = 128 * kKiB;
inline constexpr uint32_t kMaxShards = 255;

// No shard of a blob of up to 256 MiB takes more disk space than length / data plus this.
inline constexpr uint64_t kShardOverhead = 20 * kKiB;

// Bounds a header at about 16 MiB, and a shard at 512 GiB.
inline constexpr uint64_t kMaxStripes = uint64_t{1} << 22;

enum class BlobKind : uint8_t { kData = 1, kCatalogCopy = 2, kCatalogChanges = 3 };

// What all the shards of one attempt at storing a blob have in common.
struct ShardSet {
  PoolId pool;
  BlobKind kind = BlobKind::kData;
  BlobId blob{};
  uint64_t attempt = 0;  // Random, so that shards of two attempts never pass for one another.
  uint32_t data = 0;
  uint32_t parity = 0;
  uint64_t length = 0;  // Of the blob; at least 1.

  // The version of the shard format. A shard's checksum covers it, so a rebuilt shard matches the
  // catalog only in the version in which it was first written. For a stored blob, take the version
  // from Blob::shard_version or from a shard's header. The default is for new blobs.
  uint32_t version = CurrentVersions().shard;

  uint32_t shards() const { return data + parity; }
  uint64_t stripe_size() const { return data * kFragmentSize; }
  uint64_t stripes() const { return DivideUp(length, stripe_size()); }

  // The size of each shard's file, header included.
  uint64_t FileSize() const;

  // Whether the format can hold this kind, geometry and length. The sizes mean nothing if not.
  bool IsValid() const;

  uint64_t HeaderSize() const;  // With its padding.

  // Where a stripe's fragment is in each shard's file. Only the last may be short.
  Range FragmentInFile(uint64_t stripe) const;

  // The bytes of the blob that a data fragment starts with. The rest of it is zeros.
  Range FragmentInBlob(uint64_t stripe, uint32_t index) const;

  bool operator==(const ShardSet&) const = default;
};

struct ShardHeader {
  ShardSet set;
  uint32_t index = 0;
  std::vector<uint32_t> fragment_checksums;  // One for each stripe.
  uint32_t checksum = 0;                     // Of the header, and so of the whole shard.
};

// Reads and verifies a shard's header. Safe on any bytes.
Result<ShardHeader> ReadShardHeader(File& file);

// Checks what no checksum covers: the header's padding, and the size of the file.
Status CheckShardPadding(File& file, const ShardSet& set);

// The bytes with which the shard's file starts, padding included. Sets `header.checksum`.
std::string EncodeShardHeader(ShardHeader& header);

}  // namespace archivefs
