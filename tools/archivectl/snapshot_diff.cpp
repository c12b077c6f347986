#include "archivectl/command.h"
#include "archivectl/output.h"
#include "base/text.h"

namespace archivefs {
namespace {

Result<Json> RunSnapshotDiff(const Invocation& invocation) {
  Request request{"snapshot diff", {{"from", Printable(invocation.options.One("NAME"))}}};
  if (invocation.options.Has("OTHER"))
    request.arguments["to"] = Printable(invocation.options.One("OTHER"));
  return invocation.Call(request);
}

void PrintSnapshotDiff(const Json& result) {
  std::string summary;
  for (const char* kind : {"added", "changed", "renamed", "removed"}) {
    for (const Json& entry : result.at(kind)) {
      Say("{:<8} {}", kind,
          entry.is_string() ? entry.get<std::string>()
                            : TextAt(entry, "from") + " -> " + TextAt(entry, "to"));
    }
    if (const uint64_t count = NumberAt(result.at("counts"), kind))
      summary += fmt::format("{}{} {}", summary.empty() ? "" : ", ", count, kind);
  }
  if (const uint64_t more = NumberAt(result, "more_changes")) {
    PrintLine(fmt::format("The list is cut short, and leaves out {}.", Counted(more, "change")),
              Tone::kWarning);
  }
  Say("{}.", summary.empty() ? "There is no difference" : summary);
}

}  // namespace

Command SnapshotDiffCommand() {
  return {.syntax = {"snapshot diff",
                     "List what was added, changed, renamed and removed since a snapshot",
                     {{"NAME", "", "The snapshot to start from", Count::kOne},
                      {"OTHER", "", "The snapshot to compare it with; by default, now"}}},
          .run = RunSnapshotDiff,
          .print = PrintSnapshotDiff};
}

}  // namespace archivefs
