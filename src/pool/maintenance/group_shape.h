// The stripes that a group has, and those that it could have. Nothing here touches a data disk.
#pragma once

#include <optional>
#include <set>

#include "pool/disks/disk_array.h"

namespace archivefs {

// The data shards of the widest stripe that a group's members allow, counting absent members and
// leaving out those of `without`. It is 0 if they are too few for any stripe.
uint32_t WidthOfMembers(const DiskArray& array, const Catalog& catalog, GroupId group,
                        const std::set<DiskId>& without = {});

// If not, the group gets neither data nor backups of the catalog.
inline bool CanHoldStripe(const DiskArray& array, const Catalog& catalog, GroupId group) {
  return WidthOfMembers(array, catalog, group) > 0;
}

// Whether all of a group's data must move to other groups, because too many of its disks retire.
bool IsBeingEmptied(const DiskArray& array, const Catalog& catalog, GroupId group);

// Whether a member of the group was absent or failing when the group was last awake.
bool HasAbsentDisk(const Catalog& catalog, GroupId group);

struct StripeReport {
  std::optional<uint32_t> least_data;  // The data shards of the narrowest blob, if there is a blob.
  uint32_t possible_data = 0;          // See WidthOfMembers.
  uint32_t data_today = 0;             // What a full blob would get now. 0 if it would not fit.
  // The room for file data that EvenOut would win by moving shards. 0 if that is little.
  uint64_t stranded_bytes = 0;
};

// Reads one row, however many blobs the group has.
Result<StripeReport> MeasureStripes(const DiskArray& array, const Catalog& catalog, GroupId group);

}  // namespace archivefs
