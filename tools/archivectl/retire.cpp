#include <fmt/ranges.h>

#include <charconv>

#include "archivectl/command.h"
#include "archivectl/findings.h"
#include "archivectl/output.h"
#include "base/text.h"
#include "config/spelling.h"

namespace archivefs {
namespace {

// Returns whether the disks have left.
bool PrintRetirement(const Json& result) {
  const bool has_left = JudgeRebuild(result) != ExitCode::kFailed;
  if (NumberAt(result, "moved_bytes") > 0)
    Say("Moved {} to other groups.", SizeAt(result, "moved_bytes"));
  if (NumberAt(result, "rebuilt_blobs") > 0) {
    PrintRebuild(result);
  } else {
    PrintUnfinished(result);
  }
  return has_left;
}

Result<Json> RunDiskRetire(const Invocation& invocation) {
  return invocation.Call({"disk retire", {{"name", Printable(invocation.options.One("NAME"))}}});
}

void PrintDiskRetire(const Json& result) {
  if (PrintRetirement(result)) {
    Say("{} has left the pool, and can be removed.", TextAt(result, "name"));
  } else {
    Say("{} is still needed. Keep it connected, and run this again after the cure.",
        TextAt(result, "name"));
  }
}

Result<Json> RunGroupRetire(const Invocation& invocation) {
  const std::string typed = invocation.options.One("ID");
  uint32_t id = 0;
  const char* const end = typed.data() + typed.size();
  const std::from_chars_result parsed = std::from_chars(typed.data(), end, id);
  if (parsed.ec != std::errc() || parsed.ptr != end) {
    return Fail(Code::kInvalid, "{} is not a group's number; `archivectl status` lists them",
                Quoted(typed));
  }
  return invocation.Call({"group retire", {{"group", id}}});
}

void PrintGroupRetire(const Json& result) {
  const uint64_t id = NumberAt(result, "group");
  if (!PrintRetirement(result)) {
    Say("Group {} is still needed. Keep it connected, and run this again after the cure.", id);
  } else if (result.at("removed").empty()) {
    Say("Group {} has left the pool already.", id);
  } else {
    Say("Group {} has left the pool. Its disks can be removed: {}.", id,
        fmt::join(result.at("removed").get<std::vector<std::string>>(), ", "));
  }
}

}  // namespace

Command DiskRetireCommand() {
  return {.syntax = {"disk retire",
                     "Move a disk's data to the others, and take it out of the pool",
                     {{"NAME", "", "The disk, as status shows it", Count::kOne}}},
          .run = RunDiskRetire,
          .print = PrintDiskRetire,
          .judge = JudgeRebuild};
}

Command GroupRetireCommand() {
  return {.syntax = {"group retire",
                     "Move a group's data to the others, and remove its disks",
                     {{"ID", "", "The group's number, as status shows it", Count::kOne}}},
          .run = RunGroupRetire,
          .print = PrintGroupRetire,
          .judge = JudgeRebuild};
}

}  // namespace archivefs
