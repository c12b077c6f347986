#include "archivectl/command.h"
#include "archivectl/output.h"

namespace archivefs {
namespace {

Result<Json> RunEvict(const Invocation& invocation) {
  return invocation.Call({.verb = "evict", .paths = invocation.options.All("PATH")});
}

void PrintEvict(const Json& result) {
  Say("Evicted {} from the cache.", SizeAt(result, "evicted_bytes"));
}

}  // namespace

Command EvictCommand() {
  return {.syntax = {"evict",
                     "Drop cached copies of cold data, the kernel's too",
                     {{"PATH", "", "A file or directory; by default the whole pool", Count::kAny}}},
          .run = RunEvict,
          .print = PrintEvict};
}

}  // namespace archivefs
