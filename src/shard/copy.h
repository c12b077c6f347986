// Copies a shard without decoding it.
#pragma once

#include <cstdint>
#include <optional>
#include <stop_token>

#include "base/env.h"
#include "base/result.h"
#include "shard/format.h"

namespace archivefs {

struct ShardCopy {
  bool is_whole = true;  // Every fragment was read, and had the right checksum.
  uint64_t read_errors = 0;
  // Why reading was given up: the device timed out, or gave more errors than were allowed.
  std::optional<Error> abandoned;
};

// Reads each fragment of the shard in `from`, whose header is `header`, and checks it. If `to` is
// not null, it is an empty file, and gets the header and the sound fragments and is synced. The
// other fragments stay zeros, which a reader's checksums reject. Fails only if `to` does, or on
// `stop`.
Result<ShardCopy> CopyShard(File& from, ShardHeader header, File* to, uint64_t max_read_errors,
                            const std::stop_token& stop);

}  // namespace archivefs
