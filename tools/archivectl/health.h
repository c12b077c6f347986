// What every result says about the pool as a whole.
#pragma once

#include "archivectl/command.h"
#include "control/json.h"

namespace archivefs {

// kHealthy for a result that says nothing about it.
ExitCode JudgeHealth(const Json& result);

// Only the fields that say it.
Json HealthFields(const Json& result);

// The verdict, the worst problems with their cures, and the lost files.
void PrintHealth(const Json& result, size_t most_problems = 20);

}  // namespace archivefs
