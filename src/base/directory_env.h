// Views of one directory, for working on a catalog outside an open pool.
#pragma once

#include <memory>

#include "base/env.h"

namespace archivefs {

// An Env whose paths are relative to `directory`; if that is empty, they are passed on as they are.
// Its locks exclude nobody, so the caller must hold the real ones.
std::unique_ptr<Env> MakeDirectoryEnv(Env& base, const Path& directory);

// Like MakeDirectoryEnv, except that changes to files are kept in memory and never reach the
// directory. Opening a catalog writes to it, so this is how to inspect one without changing it. Not
// thread-safe.
std::unique_ptr<Env> MakeOverlayEnv(Env& base, const Path& directory);

}  // namespace archivefs
