// A blob whose shards are on a FakeEnv, for tests to damage.
#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "base/executor.h"
#include "base/range_set.h"
#include "shard/reader.h"
#include "shard/writer.h"
#include "support/fake_env.h"

namespace archivefs {

using Indexes = std::vector<uint32_t>;
using Ranges = RangeSet;

ShardSet TestSet(uint32_t data, uint32_t parity, uint64_t length);

// `bytes` must outlive the source.
ByteSource SourceOf(const std::string& bytes);

Result<std::string> ReadRange(ShardReader& reader, Range range);

// The shards that the reader blames.
Indexes Blamed(const ShardReader& reader);

struct StoredBlob {
  StoredBlob(uint32_t data, uint32_t parity, uint64_t length);

  static Path PathOf(uint32_t index);

  // Replaces the shards in `which` with those of another blob, or of this one.
  Result<std::vector<Result<uint32_t>>> Write(const ShardSet& as, const ByteSource& source,
                                              const Indexes& which);
  Indexes All() const;

  // A reader to which the shards in `missing` are kNotFound.
  std::unique_ptr<ShardReader> Reader(Indexes missing = {});

  // Whether all of the blob reads back. Wrong bytes, as opposed to an error, fail the test.
  Status ReadsBack(ShardReader& reader) const;

  std::string Contents(uint32_t index);
  void SetContents(uint32_t index, const std::string& contents);
  void Damage(uint64_t stripe, uint32_t index);

  // Changes a fragment, and all checksums to match.
  void Forge(uint64_t stripe, uint32_t index);

  FakeEnv env;
  InlineExecutor inline_executor;
  Executor* executor = &inline_executor;
  ShardSet set;
  const std::string bytes;
  std::vector<uint32_t> checksums;
};

}  // namespace archivefs
