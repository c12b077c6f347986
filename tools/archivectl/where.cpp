#include "archivectl/command.h"
#include "archivectl/output.h"
#include "base/text.h"

namespace archivefs {
namespace {

Result<Json> RunWhere(const Invocation& invocation) {
  return invocation.Call({.verb = "where", .paths = invocation.options.All("PATH")});
}

void PrintProtection(const Json& tree) {
  const Json& shapes = tree.at("shapes");
  if (shapes.empty()) return;
  std::string text;
  for (const Json& shape : shapes) {
    if (!text.empty()) text += ", ";
    text += fmt::format("{}+{}", NumberAt(shape, "data"), NumberAt(shape, "parity"));
    if (shapes.size() > 1) text += fmt::format(" ({})", SizeAt(shape, "bytes"));
  }
  Say("  Stored as {} data and parity shards; {} may fail", text,
      Counted(NumberAt(tree, "failures_survivable"), "more disk"));
  const Json& verified = tree.at("last_verified");
  Say("  Last verified or written {}", verified.is_null()
                                           ? "at an unknown time, since the clock was wrong"
                                           : "on " + FormatTime({verified.get<int64_t>()}));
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
    PrintProtection(tree);
    Say("  Reading it now wakes {}",
        tree.at("wakes").empty() ? "nothing" : NameList(tree.at("wakes")));
  }
}

}  // namespace

Command WhereCommand() {
  return {.syntax = {"where",
                     "Show how and where a file is stored, and what reading it would wake",
                     {{"PATH", "", "A file or directory", Count::kAtLeastOne}}},
          .run = RunWhere,
          .print = PrintWhere};
}

}  // namespace archivefs
