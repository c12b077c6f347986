#include "archivectl/command.h"
#include "archivectl/output.h"

namespace archivefs {

Command RestripeCommand() {
  return {
      .syntax = {"restripe", "Rewrite old data in the shape that new data gets"},
      .run = [](const Invocation& invocation) { return invocation.Call({"restripe"}); },
      .print = [](const Json& result) { Say("Rewrote {}.", SizeAt(result, "rewritten_bytes")); }};
}

}  // namespace archivefs
