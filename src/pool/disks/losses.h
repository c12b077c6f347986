// Finds the files that lost bytes belong to.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "base/range_set.h"
#include "pool/disks/margins.h"
#include "pool/txn/meta_store.h"

namespace archivefs {

struct LostFile {
  std::string path;  // From the pool's root, as raw bytes.
  uint64_t lost_bytes = 0;

  // For a file in snapshots, `path` is in the latest one in which it has lost bytes. These give the
  // number of such snapshots, and the name of the oldest.
  uint64_t snapshots = 0;
  std::string oldest_snapshot;

  bool is_in_tree() const { return snapshots == 0; }
};

struct LostFiles {
  std::vector<LostFile> files;  // The tree's by path, and then the snapshots' by path.
  bool more = false;            // The list was cut short.
};

// The bytes of a blob that cannot be read from anywhere. Those are bytes that were found damaged
// beyond repair, and bytes on `absent` disks if those have more shards than the parity covers.
Result<RangeSet> LostRanges(const Catalog& catalog, BlobId id, const DiskSet& absent);

// Lists the files that have such bytes, going by the catalog's record of the disks and by
// `also_absent`. Wakes nothing, and takes the MetaStore's lock a little at a time.
//
// A file in snapshots is listed once, however many have it, and only for bytes that it no longer
// has in the tree. Such files get the part of `limit` that those of the tree leave.
Result<LostFiles> FindLostFiles(MetaStore& meta, size_t limit, const DiskSet& also_absent = {});
Result<LostFiles> FindLostFiles(const Catalog& catalog, size_t limit);

}  // namespace archivefs
