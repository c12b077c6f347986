// Chooses the parts of a pool's shape that its configuration leaves out.
#pragma once

#include <cstdint>
#include <optional>

#include "config/config.h"

namespace archivefs {

// What the file says.
struct GivenShape {
  std::optional<uint32_t> data;
  std::optional<uint32_t> parity;
  std::optional<uint32_t> group_size;
};

// Sets data, parity and group_size: as given, or else to suit the disks and their limits. Whether
// the disks can then be grouped is for PlanLayout to decide.
void FillShape(const GivenShape& given, Config& config);

}  // namespace archivefs
