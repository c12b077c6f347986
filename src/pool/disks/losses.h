// From lost bytes to the names of the files that they belong to.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "pool/txn/meta_store.h"

namespace archivefs {

struct LostFile {
  std::string path;  // From the pool's root, as raw bytes.
  uint64_t lost_bytes = 0;
};

struct LostFiles {
  std::vector<LostFile> files;  // Sorted by path.
  bool more = false;            // The list was cut short.
};

// Files with bytes that can be read from nowhere, going by the last look at the disks: those found
// damaged beyond repair, and those on more absent disks than the parity covers.
Result<LostFiles> FindLostFiles(MetaStore& meta, size_t limit);
Result<LostFiles> FindLostFiles(const Catalog& catalog, size_t limit);

}  // namespace archivefs
