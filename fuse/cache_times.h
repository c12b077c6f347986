// How long the kernel may cache names and attributes, in seconds.
//
// Every change to the tree goes through the kernel or is announced to it, so that cache stays
// valid. Snapshots come and go unannounced. Their names and the two directories that lead to them
// are therefore never cached. What is in a snapshot cannot change, and is cached only briefly so
// that a process which is inside it notices its deletion.
#pragma once

#include <string_view>

#include "base/ids.h"

namespace archivefs {

double AttributeCacheTime(InodeId id);

// For an entry that leads to this inode.
double EntryCacheTime(InodeId id);

// For the fact that a directory has no entry of this name.
double AbsenceCacheTime(InodeId parent, std::string_view name);

}  // namespace archivefs
