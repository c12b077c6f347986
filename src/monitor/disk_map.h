#pragma once

#include "monitor/html.h"

namespace archivefs {

// The disks of `status` with their fill, health and power state, each in its enclosure; failing
// that in its first domain, or its group.
Html DiskMapHtml(const Json& status);

}  // namespace archivefs
