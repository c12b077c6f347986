#include "archivectl/command.h"
#include "archivectl/findings.h"
#include "archivectl/layout_report.h"
#include "archivectl/output.h"
#include "base/text.h"
#include "config/paths.h"

namespace archivefs {
namespace {

constexpr const char* kForceHelp = "Accept a directory on which no disk is mounted";

Result<std::string> DiskArgument(const std::string& typed) {
  if (typed.empty()) return Fail(Code::kInvalid, "a disk's path is empty");
  return Printable(NormalPath(typed).string());
}

Result<Json> RunDiskAdd(const Invocation& invocation) {
  Request request{invocation.options.Has("--dry-run") ? "disk add dry run" : "disk add"};
  request.arguments["force"] = invocation.options.Has("--force");
  for (const std::string& path : invocation.options.All("PATH")) {
    request.arguments["disks"].push_back(TRY(DiskArgument(path)));
  }
  return invocation.Call(request);
}

void PrintDiskAdd(const Json& result) {
  const bool is_dry_run = result.value("dry_run", false);
  PrintAddedDisks(result, is_dry_run ? "Would add" : "Added");
  if (!is_dry_run) return;
  Say("");
  PrintLayout(result);
  Say("");
  Say("Nothing has changed. The disks were not woken, so what they hold has not been checked.");
}

Result<Json> RunDiskReplace(const Invocation& invocation) {
  const std::string path = TRY(DiskArgument(invocation.options.One("PATH")));
  return invocation.Call({"disk replace",
                          {{"name", Printable(invocation.options.One("NAME"))},
                           {"disk", path},
                           {"force", invocation.options.Has("--force")}}});
}

void PrintDiskReplace(const Json& result) {
  PrintRebuild(result);
  if (result.value("copied_bytes", uint64_t{0}) > 0)
    Say("Of that, {} was copied from the old disk.", SizeAt(result, "copied_bytes"));
  if (JudgeRebuild(result) == ExitCode::kFailed) {
    Say("The new disk is in place as {}; `archivectl rebuild` goes on filling it.",
        TextAt(result, "name"));
  } else {
    Say("Replaced {}.", TextAt(result, "name"));
  }
}

}  // namespace

Command DiskAddCommand() {
  return {.syntax = {"disk add",
                     "Add disks to the pool and to its configuration",
                     {{"--dry-run", "", "Show the groups that this would give, and change nothing"},
                      {"--force", "", kForceHelp},
                      {"PATH", "", "Where a new disk is mounted", Count::kAtLeastOne}}},
          .run = RunDiskAdd,
          .print = PrintDiskAdd};
}

Command DiskReplaceCommand() {
  return {.syntax = {"disk replace",
                     "Put a new disk in another's place, and copy or rebuild onto it",
                     {{"--force", "", kForceHelp},
                      {"NAME", "", "The old disk, as status shows it", Count::kOne},
                      {"PATH", "", "Where the new disk is mounted", Count::kOne}}},
          .run = RunDiskReplace,
          .print = PrintDiskReplace,
          .judge = JudgeRebuild};
}

}  // namespace archivefs
