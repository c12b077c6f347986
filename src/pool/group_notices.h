#pragma once

#include <string>
#include <vector>

#include "pool/maintenance/group_shape.h"

namespace archivefs {

struct GroupNotice {
  std::string what;
  std::string cure;
};

// The notices about one group as a whole: that it is retiring, too small or out of reach, that its
// stripes are narrower than configured, or that room is stranded in it.
std::vector<GroupNotice> FindGroupNotices(const Config& config, const Catalog& catalog,
                                          const DiskGroup& group, const StripeReport& stripes);

}  // namespace archivefs
