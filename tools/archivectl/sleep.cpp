#include "archivectl/command.h"
#include "archivectl/output.h"

namespace archivefs {
namespace {

void PrintSleep(const Json& result) {
  Say("{} in standby.", Counted(NumberAt(result, "asleep"), "disk"));
  if (const uint64_t count = NumberAt(result, "in_use")) {
    Say("{} left spinning for work in progress.", Counted(count, "disk"));
  }
  if (const uint64_t count = NumberAt(result, "always_on")) {
    Say("{} without power control; `archivectl status` says why.", Counted(count, "disk"));
  }
}

}  // namespace

Command SleepCommand() {
  return {.syntax = {"sleep", "Put every unused disk into standby now"},
          .run = [](const Invocation& invocation) { return invocation.Call({"sleep"}); },
          .print = PrintSleep};
}

}  // namespace archivefs
