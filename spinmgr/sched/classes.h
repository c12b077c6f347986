// Sorts groups into classes. Groups are in one class if they compete for a domain's `max_spinning`.
#pragma once

#include <span>
#include <vector>

#include "base/ids.h"
#include "spinmgr/sched/domain_load.h"

namespace archivefs {

struct GroupClasses {
  std::vector<size_t> class_of;  // The class of each group.
  // By class: true if the class shares a domain with another class, and stays within its part of
  // that domain only if it runs one group at a time.
  std::vector<bool> one_at_a_time;
};

// Splits groups, each given as its disks, into classes that never take room from each other.
// `fixed` counts the disks that the scheduler cannot stop.
GroupClasses DeriveClasses(const DomainLoad& fixed, std::span<const std::vector<Slot>> groups);

}  // namespace archivefs
