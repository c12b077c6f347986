#pragma once

#include <cstdint>

#include "base/env.h"

namespace archivefs {

// Returns how many frames of a WAL file SQLite would recover: those up to the last commit whose
// checksums are right. SQLite treats damage as the end of the WAL, so of two mirrors' copies the
// one with more frames is the one to use. The file need not be trusted.
uint64_t CommittedWalFrames(File& wal);

// The size of a WAL that holds each page of a main file of `size` bytes.
uint64_t WalSizeFor(uint64_t size);

// Durably makes `main` a copy of the main file `source`, which has `size` bytes. All pages go to
// `wal` first, as one commit, so a crash leaves the old contents or the new. `wal` must durably
// hold no frames, and is left so.
Status ReplaceThroughWal(File& source, uint64_t size, File& main, File& wal);

}  // namespace archivefs
