#pragma once

#include <cstdint>

#include "base/env.h"

namespace archivefs {

// How many frames of a WAL file SQLite would recover: those up to the last commit whose checksums
// hold. SQLite takes damage for the end of the log, so of two mirrors' copies the one with more is
// the one to use. Safe on any bytes.
uint64_t CommittedWalFrames(File& wal);

}  // namespace archivefs
