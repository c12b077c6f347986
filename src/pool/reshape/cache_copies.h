#pragma once

#include <cstdint>

#include "cache/blob_store.h"
#include "pool/io/pin_set.h"
#include "pool/io/writer.h"
#include "pool/runtime/op_context.h"
#include "pool/txn/meta_store.h"

namespace archivefs {

// Counts of the catalog's pages and the blobs' blocks.
struct CacheDamage {
  uint64_t repaired = 0;
  uint64_t lost = 0;  // No cache directory has a sound copy.
};

// Checks the catalog, the log and the pinned data against their checksums in every cache directory,
// and repairs each copy from the others, so that any one directory is enough. Wakes no disk.
Result<CacheDamage> VerifyCacheCopies(MetaStore& meta, BlobStore& store, Writer& writer,
                                      PinSet& pins, const OpContext& op);

}  // namespace archivefs
