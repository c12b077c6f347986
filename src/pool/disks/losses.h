// Finds the files that lost bytes belong to.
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

// Lists the files with bytes that cannot be read from anywhere, going by the catalog's record of
// the disks. Those are bytes that were found damaged beyond repair, and bytes on absent disks where
// more disks are absent than the parity covers. Wakes nothing.
Result<LostFiles> FindLostFiles(MetaStore& meta, size_t limit);
Result<LostFiles> FindLostFiles(const Catalog& catalog, size_t limit);

}  // namespace archivefs
