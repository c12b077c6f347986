#pragma once

#include <cstdint>

#include "base/env.h"

namespace archivefs {

// Returns how many frames of a WAL file SQLite would recover: those up to the last commit whose
// checksums are right. SQLite treats damage as the end of the WAL, so of two mirrors' copies the
// one with more frames is the one to use. The file need not be trusted.
uint64_t CommittedWalFrames(File& wal);

}  // namespace archivefs
