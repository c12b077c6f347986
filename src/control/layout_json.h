// The JSON with which plan, init and `disk add` describe a layout.
#pragma once

#include <cstdint>
#include <span>

#include "control/json.h"
#include "placement/layout_types.h"
#include "pool/reshape/disk_changes.h"

namespace archivefs {

// `capacities` is indexed by slot. Groups without disks are left out.
Json LayoutToJson(const Config& config, const Layout& layout, std::span<const uint64_t> capacities);

// The layout that the plan leads to, with the list "added".
Json GrowthToJson(const GrowthPlan& plan);

Json AddedDiskToJson(const AddedDisk& disk);

}  // namespace archivefs
