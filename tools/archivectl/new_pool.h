// What plan, simulate and init work out and say about a pool that does not exist yet.
#pragma once

#include <cstdint>
#include <span>

#include "config/config.h"
#include "config/shape.h"
#include "control/json.h"

namespace archivefs {

// Whether a cache directory of `config` holds a catalog.
bool PoolExists(const Config& config);

// Returns `config` with the shape that `init` gives it, where its owner has chosen `given`. If that
// is another shape than `config` has, the result's text states it. Measures the disks as
// MeasureDisks does, and writes nothing.
Result<Config> WithDefaultShape(const Config& config, const GivenShape& given);

// As above, for the parts of the shape that the file leaves out. A pool that exists keeps its
// shape.
Result<Config> WithDefaultShape(const Config& config);

// The fields "shapes" and "ssd" of a result.
Json ShapesToJson(const Config& config, std::span<const uint64_t> capacities);
Json SsdNeedToJson(const Config& config, uint64_t usable_bytes);

// Returns the size and the free space of the file system that will hold a cache directory.
Result<SpaceInfo> MeasureCacheDisk(const Path& directory);

// Each prints nothing if the result lacks its field.
void PrintShapes(const Json& result);
void PrintSsdNeed(const Json& result);

}  // namespace archivefs
