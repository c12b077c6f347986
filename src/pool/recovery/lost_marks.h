// A file that has lost bytes keeps its size, so rsync and other tools that compare sizes and times
// would take it for a good copy. Recovery therefore sets its mtime to 1970, and keeps the true time
// in an extended attribute.
#pragma once

#include "meta/catalog.h"
#include "pool/disks/losses.h"

namespace archivefs {

inline constexpr std::string_view kTrueMtimeXattr = "user.archivefs.mtime";

// Marks the files of `lost` that are not marked yet. Those in snapshots cannot be changed.
Status MarkLostFiles(Catalog& catalog, const LostFiles& lost);

// Gives back their mtime to the marked files that are not in `lost`, as after disks have returned.
Status UnmarkWholeFiles(Catalog& catalog, const LostFiles& lost);

}  // namespace archivefs
