// Block traces in the CSV form of the MSR Cambridge collection (docs/reference/simulator.md).
#pragma once

#include <istream>
#include <memory>
#include <string>

#include "base/env.h"
#include "base/result.h"
#include "simulator/workload.h"

namespace archivefs::sim {

// The input is read one request at a time. Each volume is a file, numbered from 0 in order of
// appearance, and time starts at the first request. A bad line is kInvalid, with a message that
// starts "`name`:LINE: ".
std::unique_ptr<Workload> MakeTrace(std::unique_ptr<std::istream> input, std::string name);

// `path` may be a pipe.
Result<std::unique_ptr<Workload>> OpenTrace(const Path& path);

}  // namespace archivefs::sim
