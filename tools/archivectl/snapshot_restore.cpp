#include "archivectl/command.h"
#include "archivectl/output.h"
#include "base/text.h"

namespace archivefs {
namespace {

Result<Json> RunSnapshotRestore(const Invocation& invocation) {
  const OptionValues& options = invocation.options;
  Request request{.verb = "snapshot restore",
                  .arguments = {{"name", Printable(options.One("NAME"))},
                                {"overwrite", options.Has("--overwrite")},
                                {"keep_existing", options.Has("--keep-existing")}},
                  .paths = {options.One("PATH")},
                  .links = PoolLinks::kLeave};
  if (options.Has("--to")) request.paths.push_back(options.One("--to"));
  return invocation.Call(request);
}

void PrintSnapshotRestore(const Json& result) {
  const uint64_t replaced = NumberAt(result, "replaced_files");
  const uint64_t files = NumberAt(result, "restored_files") + replaced;
  if (files == 0) {
    Say("Nothing of snapshot {} is missing from {}", TextAt(result, "name"),
        TextAt(result, "path"));
  } else {
    Say("Restored {}, {}, from snapshot {} to {}", Counted(files, "file"),
        SizeAt(result, "restored_bytes"), TextAt(result, "name"), TextAt(result, "path"));
  }
  if (replaced > 0) Say("Overwrote {} that differed.", Counted(replaced, "file"));
  if (const uint64_t kept = NumberAt(result, "kept_files"))
    Say("Kept {} that differed.", Counted(kept, "file"));
  if (const uint64_t identical = NumberAt(result, "identical_files"))
    Say("Left {} that had not changed.", Counted(identical, "file"));
}

}  // namespace

Command SnapshotRestoreCommand() {
  return {.syntax = {"snapshot restore",
                     "Bring back a file or tree from a snapshot",
                     {{"NAME", "", "The snapshot", Count::kOne},
                      {"PATH", "", "Where the file or tree was; it need not exist", Count::kOne},
                      {"--to", "PATH", "Put it at this path under the mount instead"},
                      {"--overwrite", "", "Replace the files that exist and differ"},
                      {"--keep-existing", "", "Keep those, and restore only what is missing"}}},
          .run = RunSnapshotRestore,
          .print = PrintSnapshotRestore};
}

}  // namespace archivefs
