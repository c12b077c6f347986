#include "archivectl/command.h"
#include "archivectl/output.h"

namespace archivefs {

Command FlushCommand() {
  return {.syntax = {"flush", "Put all that was written, and the catalog, under parity"},
          .run = [](const Invocation& invocation) { return invocation.Call({"flush"}); },
          .print = [](const Json& result) { Say("Flushed {}.", SizeAt(result, "flushed_bytes")); }};
}

}  // namespace archivefs
