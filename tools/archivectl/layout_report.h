// What plan and init say about a layout.
#pragma once

#include <cstdint>
#include <span>

#include "config/config.h"
#include "control/json.h"
#include "placement/layout.h"

namespace archivefs {

Json LayoutToJson(const Config& config, const Layout& layout, std::span<const uint64_t> capacities);
void PrintLayout(const Json& result);

}  // namespace archivefs
