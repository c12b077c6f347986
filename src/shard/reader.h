#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <stop_token>
#include <vector>

#include "base/env.h"
#include "base/executor.h"
#include "shard/format.h"

namespace archivefs {

struct ShardFault {
  uint32_t index = 0;
  Error error;  // The first that the shard gave.
};

// Reads a blob from its shards. Every fragment is checked, and a missing or bad one is decoded from
// the rest of its stripe, so damage in many shards is survived while no stripe has more than
// `parity` of it. Not thread-safe.
class ShardReader {
 public:
  // Opens a shard when it is first needed, perhaps on another thread. kUnavailable means that its
  // disk is out of reach, which is no fault of the shard's.
  using Opener = std::function<Result<std::unique_ptr<File>>(uint32_t index)>;

  // `checksums` has the catalog's checksum of each shard, or is empty where there is no catalog.
  ShardReader(const ShardSet& set, std::vector<uint32_t> checksums, Opener open,
              Executor& executor);
  ~ShardReader();

  // Any range of the blob. It reads only the fragments that it needs, from all disks in parallel.
  // kCorrupt if a stripe has too few sound fragments.
  // That becomes kTooNew if a shard has a later format. A range past the end is kInvalid.
  Status Read(uint64_t offset, MutableBytes out);

  // Reads all of every shard from the disks, past the page cache, and checks each checksum and that
  // the parity matches the data. Goes on past errors, and leaves them in faults(). Returns the
  // ranges of the blob that cannot be decoded. Fails only if cancelled.
  // Later reads avoid a fragment that it found to have a right checksum and wrong bytes.
  Result<std::vector<Range>> Verify(const std::stop_token& stop);

  // The shards found missing or damaged so far, by index.
  std::vector<ShardFault> faults() const;

  // The shards that were kUnavailable when last needed. They are not among the faults, and each
  // Read or Verify that needs one asks for it again.
  std::vector<uint32_t> unreachable() const;

 private:
  class Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace archivefs
