#pragma once

#include "monitor/html.h"

namespace archivefs {

// Draws the disks of `status` with their fill, health and power state. Disks are grouped by
// enclosure. A disk in no enclosure goes under its first domain, or else its group.
Html DiskMapHtml(const Json& status);

}  // namespace archivefs
