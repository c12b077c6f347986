// Brings a file or a tree back from a snapshot.
#pragma once

#include <string>

#include "pool/runtime/op_context.h"
#include "pool/snapshots/restore_request.h"
#include "pool/txn/meta_store.h"

namespace archivefs {

// The counts are of names, of files of any kind.
struct RestoreReport {
  std::string path;  // Where the file or tree is now, from the pool's root.
  uint64_t restored = 0;
  uint64_t replaced = 0;
  uint64_t identical = 0;
  uint64_t kept = 0;
  uint64_t bytes = 0;  // The size of the regular files that were restored or replaced.
};

// Makes what is missing, with its parents, and shares the snapshot's extents. It leaves alone what
// is identical by CompareFiles, and what the snapshot lacks. Directories get back their times and
// flags, which are therefore never a conflict.
//
// A first pass only looks, and if it finds conflicts nothing is changed. Users may change the tree
// meanwhile; what then conflicts is skipped, and reported as a failure at the end. Each file
// appears whole or not at all, so after a kill the same call finishes the job. Its memory grows
// with the depth of the tree and with the number of files that have hard links. Has committed on
// return, and touches no data disk.
Result<RestoreReport> Restore(MetaStore& meta, const RestoreRequest& request,
                              const RestoreHooks& hooks, const OpContext& op);

}  // namespace archivefs
