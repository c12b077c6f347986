#pragma once

#include <string>

#include "base/clock.h"
#include "monitor/json.h"

namespace archivefs {

// The page of `archivectl report`, from the result of `status` and the list that `wakes` gives. Its
// charts go back by `span`, or as far as that list does. It names files of the pool.
std::string ReportPage(const Json& status, const Json& all_wakes, Duration span);

}  // namespace archivefs
