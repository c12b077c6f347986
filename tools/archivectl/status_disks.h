#pragma once

#include <string>

#include "control/json.h"

namespace archivefs {

// The lower half of `status`: a row for each disk, or for each group if they are many.
void PrintDisks(const Json& status);

// How long before `status` was taken `time` was.
std::string AgeIn(const Json& status, const Json& time);

}  // namespace archivefs
