// Chooses the group that the next destage writes to.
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

// Chooses a group for a blob of `length` bytes, or for just a backup of the catalog if `length` is
// 0. In order of preference, that is a group with room, one where compaction can make room, one
// with room in its reserve, or one whose absent disks may have come back. Returns nothing if all
// such destinations are in `tried`.
Result<std::optional<Destination>> ChooseDestination(DiskArray& array, uint64_t length,
                                                     std::optional<GroupId> current,
                                                     const std::set<Destination>& tried);

}  // namespace archivefs
