// Reads the fields about the pool's health that every result has.
#pragma once

#include "archivectl/command.h"
#include "control/json.h"

namespace archivefs {

// Returns kHealthy for a result that has no such fields.
ExitCode JudgeHealth(const Json& result);

// Returns just those fields.
Json HealthFields(const Json& result);

// Prints the verdict, the worst problems with their cures, and the lost files.
void PrintHealth(const Json& result, size_t most_problems = 20);

}  // namespace archivefs
