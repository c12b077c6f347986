#include "archivectl/command.h"
#include "archivectl/output.h"

namespace archivefs {
namespace {

Result<Json> RunPin(const Invocation& invocation) {
  return invocation.Call({.verb = "pin", .paths = invocation.options.All("PATH")});
}

void PrintPins(const Json& result) {
  if (result.at("pins").empty()) {
    Say("Nothing is pinned.");
    return;
  }
  for (const Json& pin : result.at("pins")) {
    Say("{}: {}, {}", TextAt(pin, "path"), Counted(NumberAt(pin, "files"), "file"),
        SizeAt(pin, "bytes"));
    if (NumberAt(pin, "cold_bytes") > 0) {
      PrintLine(fmt::format("  {} of it is not in the cache; pin it again to recall that now",
                            SizeAt(pin, "cold_bytes")),
                Tone::kWarning);
    }
  }
  Say("Pins take {} of the cache, and may take {}.", SizeAt(result, "pinned_bytes"),
      SizeAt(result, "limit_bytes"));
}

Result<Json> RunUnpin(const Invocation& invocation) {
  return invocation.Call({.verb = "unpin", .paths = invocation.options.All("PATH")});
}

void PrintUnpin(const Json& result) {
  for (const Json& path : result.at("unpinned")) Say("Unpinned {}", path.get<std::string>());
  if (result.at("unpinned").empty()) Say("That has no pin; `archivectl pin` lists the pins.");
}

}  // namespace

Command PinCommand() {
  return {
      .syntax = {"pin",
                 "Recall files and keep them in the cache",
                 {{"PATH", "", "A file or directory; without one, list the pins", Count::kAny}}},
      .run = RunPin,
      .print = PrintPins};
}

Command UnpinCommand() {
  return {.syntax = {"unpin",
                     "Let pinned files leave the cache again",
                     {{"PATH", "", "A file or directory that was pinned", Count::kAtLeastOne}}},
          .run = RunUnpin,
          .print = PrintUnpin};
}

}  // namespace archivefs
