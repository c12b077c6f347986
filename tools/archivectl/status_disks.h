#pragma once

#include "control/json.h"

namespace archivefs {

// The lower half of `status`: a row for each disk, or for each group if they are many.
void PrintDisks(const Json& status);

}  // namespace archivefs
