#pragma once

#include <string>

#include "monitor/json.h"

namespace archivefs {

// The page of `archivectl simulate --report`, from its result for one policy or for several. The
// result of `--fill` will not do.
std::string ComparisonPage(const Json& simulation);

}  // namespace archivefs
