#include "archivectl/command.h"
#include "archivectl/output.h"

namespace archivefs {
namespace {

void PrintChanges(std::string_view heading, const Json& changes, Tone tone) {
  if (changes.empty()) return;
  PrintLine(heading, tone);
  for (size_t i = 0; i < changes.size(); ++i) {
    const Json& change = changes[i];
    Say("  {}: {} -> {}", TextAt(change, "key"), TextAt(change, "old"), TextAt(change, "new"));
    const bool shares_cure =
        i + 1 < changes.size() && changes[i + 1].at("cure") == change.at("cure");
    if (!change.at("cure").is_null() && !shares_cure)
      Say("    To complete it: {}", TextAt(change, "cure"));
  }
}

void PrintReload(const Json& result) {
  const std::string file = TextAt(result, "file");
  if (result.at("mounted") == false) {
    Say("{} has no mistake. The pool is not mounted, so the next mount applies it.", file);
  } else if (result.at("changed").empty()) {
    Say("Read {}, and changed nothing.", file);
  }
  PrintChanges("Now in force:", result.at("changed"), Tone::kGood);
  PrintChanges("Not yet in force:", result.at("pending"), Tone::kWarning);
}

}  // namespace

Command ReloadCommand() {
  return {.syntax = {"reload", "Apply the configuration file to the running daemon"},
          .run = [](const Invocation& invocation) { return invocation.Call({"reload"}); },
          .print = PrintReload};
}

}  // namespace archivefs
