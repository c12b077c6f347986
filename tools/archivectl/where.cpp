#include "archivectl/command.h"
#include "archivectl/output.h"

namespace archivefs {
namespace {

Result<Json> RunWhere(const Invocation& invocation) {
  return invocation.Call({.verb = "where", .paths = invocation.options.All("PATH")});
}

void PrintWhere(const Json& result) {
  for (const Json& tree : result.at("paths")) {
    Say("{}: {}", TextAt(tree, "path"), Counted(NumberAt(tree, "files"), "file"));
    Say("  {} in the log, {} cached, {} only on the data disks", SizeAt(tree, "logged_bytes"),
        SizeAt(tree, "cached_bytes"), SizeAt(tree, "cold_bytes"));
    if (!tree.at("disks").empty()) {
      Say("  Held by {}, in {}", NameList(tree.at("disks")),
          Counted(tree.at("groups").size(), "group"));
    }
    Say("  Reading it now wakes {}",
        tree.at("wakes").empty() ? "nothing" : NameList(tree.at("wakes")));
  }
}

}  // namespace

Command WhereCommand() {
  return {.syntax = {"where",
                     "Show which disks hold a file, and what reading it would wake",
                     {{"PATH", "", "A file or directory", Count::kAtLeastOne}}},
          .run = RunWhere,
          .print = PrintWhere};
}

}  // namespace archivefs
