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

// For the results of rebuild, disk replace and disk retire.
void PrintRebuild(const Json& result);
ExitCode JudgeRebuild(const Json& result);

}  // namespace archivefs
