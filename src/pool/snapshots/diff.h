// What has changed between two snapshots, or since one.
#pragma once

#include <optional>
#include <string>

#include "pool/runtime/op_context.h"
#include "pool/snapshots/change_list.h"
#include "pool/txn/meta_store.h"

namespace archivefs {

// Lists what would turn the snapshot `from` into the snapshot `to`, or without `to` into the tree
// as it is now. Either snapshot may be the older. Each entry of a tree that was added or removed is
// listed, but a directory that was renamed is one change. A file has changed if CompareFiles says
// so, also if another file of its type has taken its place, and is listed by its path in `to`.
//
// It reads the history between the two, in batches, so its time is in proportion to the change and
// not to the size of the tree. Changes that users make meanwhile may be missed. Touches no data
// disk.
Result<ChangeList> DiffSnapshots(MetaStore& meta, const std::string& from,
                                 const std::optional<std::string>& to, const OpContext& op);

}  // namespace archivefs
