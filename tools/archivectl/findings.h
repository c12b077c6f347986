// The reports that several verbs share.
#pragma once

#include "archivectl/command.h"
#include "control/json.h"

namespace archivefs {

// For the results of scrub, verify and check. Prints nothing when all is well, unless on a
// terminal.
void PrintVerification(const Json& result);
// The same, but it always prints.
void PrintFindings(const Json& result);
ExitCode JudgeVerification(const Json& result);

// For the results of rebuild, disk replace, disk retire and group retire.
void PrintRebuild(const Json& result);
void PrintUnfinished(const Json& result);  // The part of PrintRebuild that says what failed.
ExitCode JudgeRebuild(const Json& result);

}  // namespace archivefs
