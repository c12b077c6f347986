#include <unistd.h>

#include "archivectl/command.h"
#include "archivectl/output.h"
#include "archivectl/shell/path_list.h"
#include "base/text.h"

namespace archivefs {
namespace {

Result<Json> RunRecall(const Invocation& invocation) {
  Request request{.verb = "recall", .paths = invocation.options.All("PATH")};
  request.arguments["dry_run"] = invocation.options.Has("--dry-run");
  if (request.paths.empty() && isatty(STDIN_FILENO) != 0) {
    return Fail(Code::kInvalid, "give a PATH, or a list of paths on standard input");
  }
  if (!request.paths.empty() && std::erase(request.paths, "-") == 0) {
    return invocation.Call(request);
  }
  for (PathList list;; request.paths.clear()) {
    const bool more = TRY(list.ReadSome(request.paths, invocation.op));
    request.arguments["more"] = more;
    Json result = TRY(invocation.Call(request));
    if (!more) return result;
    request.arguments["ranges"] = std::move(result.at("ranges"));
  }
}

void PrintRecall(const Json& result) {
  const std::string cached =
      FormatBytes(NumberAt(result, "bytes") - NumberAt(result, "cold_bytes"));
  const std::string wakes = Counted(NumberAt(result, "wakes"), "group");
  if (result.at("dry_run") == false) {
    Say("Recalled {}, waking {}; {} was in the cache already.", SizeAt(result, "cold_bytes"), wakes,
        cached);
    return;
  }
  const std::chrono::duration<double> time(result.at("seconds").get<double>());
  Say("Would recall {}, waking {}, in about {}; {} is in the cache already.",
      SizeAt(result, "cold_bytes"), wakes,
      FormatDuration(std::chrono::duration_cast<Duration>(time)), cached);
  if (result.at("fits") == true) return;
  PrintLine(fmt::format("It would be refused: it takes {}, and the cache has room for {}.",
                        SizeAt(result, "needed_bytes"), SizeAt(result, "room_bytes")),
            Tone::kBad);
}

}  // namespace

Command RecallCommand() {
  return {.syntax = {"recall",
                     "Bring files into the cache, waking each group once",
                     {{"--dry-run", "", "Only show the bytes, wakes and time that it would take"},
                      {"PATH", "", "A file or directory; none or - reads a list on standard input",
                       Count::kAny}}},
          .run = RunRecall,
          .print = PrintRecall};
}

}  // namespace archivefs
