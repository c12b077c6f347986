// Checksums on the catalog's pages. SQLite has none of its own.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>

#include "base/env.h"

namespace archivefs {

inline constexpr size_t kPageSize = 4096;
inline constexpr size_t kPageChecksumSize = 4;  // At the end of each page; SQLite leaves it alone.

// SQLite keeps the page at this offset for file locks, and never writes it.
inline constexpr uint64_t kLockPageOffset = kGiB;

// `offset` is the page's place in the main file.
void StampPage(uint64_t offset, MutableBytes page);
bool PageIsSound(uint64_t offset, Bytes page);

// Returns page 1 of a main file, which holds the schema version, or nothing if the page is damaged.
std::optional<std::string> ReadHeaderPage(File& file, size_t copy = 0);

// Returns page 2 of a main file, or nothing if the page is damaged. That page holds the table
// `state`, which every commit changes, so it tells apart two main files that have no WAL.
std::optional<std::string> ReadStatePage(File& file, size_t copy = 0);

// Whether a page is all zeros, like one that SQLite has allocated and never written.
bool PageIsBlank(Bytes page);

// Reads the page at `offset` of a main file from a copy in which it is sound.
Status ReadSoundPageOf(File& file, uint64_t offset, MutableBytes page);

// Fills `out` from the first copy of `file` that is `sound`. kCorrupt if none is.
Status ReadSoundCopy(File& file, uint64_t offset, MutableBytes out,
                     const std::function<bool(Bytes)>& sound);

}  // namespace archivefs
