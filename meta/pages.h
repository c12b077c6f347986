// Checksums on the catalog's pages, which SQLite itself does without.
#pragma once

#include <cstdint>
#include <functional>

#include "base/env.h"

namespace archivefs {

inline constexpr size_t kPageSize = 4096;
inline constexpr size_t kPageChecksumSize = 4;  // At the end of each page; SQLite leaves it alone.

// `offset` is the page's place in the main file.
void StampPage(uint64_t offset, MutableBytes page);
bool PageIsSound(uint64_t offset, Bytes page);

// A page that SQLite has allotted and never written.
bool PageIsBlank(Bytes page);

// Fills `out` from the first copy of `file` that is `sound`. kCorrupt if none is.
Status ReadSoundCopy(File& file, uint64_t offset, MutableBytes out,
                     const std::function<bool(Bytes)>& sound);

}  // namespace archivefs
