#pragma once

#include <memory>
#include <optional>
#include <set>
#include <stop_token>
#include <vector>

#include "base/env.h"
#include "base/executor.h"
#include "base/range_set.h"
#include "shard/format.h"
#include "shard/shard_input.h"

namespace archivefs {

struct ShardFault {
  uint32_t index = 0;
  Error error;  // The first that the shard gave.
};

// Reads a blob from its shards. Every fragment is checked, and a missing or bad one is decoded from
// the rest of its stripe, so damage in many shards is survived while no stripe has more than
// `parity` of it. A shard that is late compared with the others is decoded too, and is waited for
// only where that is impossible. Not thread-safe.
class ShardReader {
 public:
  // `checksums` has the catalog's checksum of each shard, or is empty where there is no catalog.
  ShardReader(const ShardSet& set, std::vector<uint32_t> checksums, ShardOpener open,
              Executor& executor, ReluctanceOf reluctance = nullptr);
  ~ShardReader();

  // Reads any range of the blob, fetching only the fragments that it needs, from all disks in
  // parallel. If a stripe has too few sound fragments it fails with kCorrupt, or with kTooNew if
  // one of the shards has a later version. A range past the end is kInvalid.
  Status Read(uint64_t offset, MutableBytes out);

  // Reads all of every shard from the disks, past the page cache, and checks each checksum and that
  // the parity matches the data. Goes on past errors, and leaves them in faults(). Returns the
  // ranges of the blob that cannot be decoded. Fails only if cancelled.
  // Later reads avoid a fragment that it found to have a right checksum and wrong bytes.
  Result<RangeSet> Verify(const std::stop_token& stop);

  // The shards found missing or damaged so far, by index. A shard whose disk is out of reach or
  // has timed out is not among them; each Read or Verify that needs it tries it again.
  std::vector<ShardFault> faults() const;
  // The shards that the last Verify has not read in full, because their disks are slow, hung or out
  // of reach.
  const std::set<uint32_t>& unverified() const;

 private:
  class Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace archivefs
