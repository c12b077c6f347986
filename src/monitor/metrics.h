#pragma once

#include <string>

#include "monitor/json.h"

namespace archivefs {

// The result of `status` in Prometheus's text format. It names no file of the pool.
std::string MetricsText(const Json& status);

}  // namespace archivefs
