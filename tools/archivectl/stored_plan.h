// The part of `plan` for a pool that exists.
#pragma once

#include "archivectl/command.h"

namespace archivefs {

// Describes the stored layout, with the disks of `config` that `disk add` would add. Fails with
// kNotFound if there is no pool.
Result<Json> PlanStoredPool(const Config& config, const OpContext& op);

// Prints what the result says beyond the layout, if it is that of PlanStoredPool.
void PrintPlannedDisks(const Json& result);

ExitCode JudgePlan(const Json& result);

}  // namespace archivefs
