#include "archivectl/command.h"
#include "archivectl/findings.h"

namespace archivefs {

Command RebuildCommand() {
  return {.syntax = {"rebuild", "Restore full parity now, without the disks that are away"},
          .run = [](const Invocation& invocation) { return invocation.Call({"rebuild"}); },
          .print = PrintRebuild,
          .judge = JudgeRebuild};
}

}  // namespace archivefs
