#pragma once

#include <string_view>
#include <vector>

#include "pool/txn/meta_store.h"

namespace archivefs {

enum class RenameMode { kReplace, kNoReplace, kExchange };

// A name that is replaced keeps its place in its directory's listing, and so does an entry that
// only changes its name, so a listing in progress meets neither twice. A replaced inode may become
// an orphan. Returns the directories whose ".." has changed.
Result<std::vector<InodeId>> Rename(MetaStore& meta, InodeId from_parent,
                                    std::string_view from_name, InodeId to_parent,
                                    std::string_view to_name,
                                    RenameMode mode = RenameMode::kReplace);

}  // namespace archivefs
