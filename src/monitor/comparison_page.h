#pragma once

#include <string>

#include "monitor/json.h"

namespace archivefs {

// The page of `archivectl simulate --report`, from its result for one policy or for several. It
// does not accept the result of `--fill`.
std::string ComparisonPage(const Json& simulation);

}  // namespace archivefs
