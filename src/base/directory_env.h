// Views of one directory, for working on a catalog outside an open pool.
#pragma once

#include <memory>

#include "base/env.h"

namespace archivefs {

// An Env whose paths are relative to `directory`; if that is empty, they are passed on as they are.
// Its locks exclude nobody, so the caller must hold the real ones.
std::unique_ptr<Env> MakeDirectoryEnv(Env& base, const Path& directory);

// The same, except that changes to files are kept in memory and end with it. Opening a catalog
// writes to it, and this is how to look at one without. Not thread-safe.
std::unique_ptr<Env> MakeDraftEnv(Env& base, const Path& directory);

}  // namespace archivefs
