#pragma once

#include <string>

#include "control/json.h"

namespace archivefs {

// The lower half of `status`: a row for each disk, or for each group if they are many.
void PrintDisks(const Json& status);

// Formats the age of `time` at the moment when `status` was taken.
std::string AgeIn(const Json& status, const Json& time);

}  // namespace archivefs
