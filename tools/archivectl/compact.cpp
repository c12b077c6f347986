#include "archivectl/command.h"
#include "archivectl/output.h"

namespace archivefs {

Command CompactCommand() {
  return {.syntax = {"compact", "Give back the space of deleted data now"},
          .run = [](const Invocation& invocation) { return invocation.Call({"compact"}); },
          .print =
              [](const Json& result) {
                Say("Freed {} on the data disks.", SizeAt(result, "freed_bytes"));
              }};
}

}  // namespace archivefs
