// Which group the log goes to next.
#pragma once

#include <compare>
#include <optional>
#include <set>

#include "pool/disks/disk_array.h"

namespace archivefs {

struct Destination {
  GroupId group{};
  ReserveLevel level = ReserveLevel::kNone;

  auto operator<=>(const Destination&) const = default;
};

// For a blob of `length` bytes, or for just a backup of the catalog if that is 0. In order: a group
// with room; one where compaction can make some; one with room in its reserve; one whose absent
// disks may have come back. Empty when all those have been `tried`.
Result<std::optional<Destination>> ChooseDestination(DiskArray& array, uint64_t length,
                                                     std::optional<GroupId> current,
                                                     const std::set<Destination>& tried);

}  // namespace archivefs
