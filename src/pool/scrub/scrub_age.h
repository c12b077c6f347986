#pragma once

#include <optional>

#include "meta/catalog.h"

namespace archivefs {

struct ScrubAge {
  // All of the group's data has been verified or written since then. Empty if it holds none.
  std::optional<Timestamp> oldest;
  // False if the clock was wrong when the oldest data was verified or written. `oldest` is then the
  // earliest time that it can have been, which is when the pool was made.
  bool is_known = true;
};

// Reads a few rows, and never gives a time after `now`.
Result<ScrubAge> FindScrubAge(const Catalog& catalog, GroupId group, Timestamp now);

}  // namespace archivefs
