// Which groups compete for room to spin, going by their domains.
#pragma once

#include <span>
#include <vector>

#include "base/ids.h"
#include "spinmgr/sched/domain_load.h"

namespace archivefs {

struct GroupClasses {
  std::vector<size_t> class_of;  // By group.
  // By class: it shares a domain with another class, and stays within its part of that domain only
  // by running one group at a time.
  std::vector<bool> one_at_a_time;
};

// Splits groups, given as their disks, into classes that never take room from each other. `fixed`
// counts the disks that spin whatever is decided.
GroupClasses DeriveClasses(const DomainLoad& fixed, std::span<const std::vector<Slot>> groups);

}  // namespace archivefs
