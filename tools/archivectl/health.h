// What every result says about the pool as a whole.
#pragma once

#include "archivectl/command.h"
#include "control/json.h"

namespace archivefs {

// kHealthy for a result that says nothing about it.
ExitCode JudgeHealth(const Json& result);

// The verdict, each problem with its cure, and the lost files.
void PrintHealth(const Json& result);

}  // namespace archivefs
