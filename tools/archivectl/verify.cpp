#include "archivectl/command.h"
#include "archivectl/findings.h"
#include "archivectl/output.h"

namespace archivefs {
namespace {

Result<Json> RunVerify(const Invocation& invocation) {
  return invocation.Call({.verb = "verify", .paths = invocation.options.All("PATH")});
}

void PrintVerifiedFile(const Json& file) {
  const std::string verdict = TextAt(file, "verdict");
  std::string line = fmt::format("{:<10}  {}", verdict, TextAt(file, "path"));
  if (NumberAt(file, "lost_bytes") > 0) {
    line += fmt::format(" ({} lost)", SizeAt(file, "lost_bytes"));
  } else if (NumberAt(file, "logged_bytes") > 0) {
    line += fmt::format(" ({} only in the log)", SizeAt(file, "logged_bytes"));
  }
  PrintLine(line, verdict == "ok" ? Tone::kPlain : verdict == "lost" ? Tone::kBad : Tone::kWarning);
}

void PrintVerify(const Json& result) {
  uint64_t files = 0;
  for (const Json& count : result.at("verdicts")) files += count.get<uint64_t>();
  for (const Json& file : result.at("files")) PrintVerifiedFile(file);
  if (result.at("more_files") == true) {
    Say("... and {} more; verify fewer at a time to list them", files - result.at("files").size());
  }
  Say("{} of {} ok.", NumberAt(result.at("verdicts"), "ok"), Counted(files, "file"));
  PrintFindings(result);
}

}  // namespace

Command VerifyCommand() {
  return {.syntax = {"verify",
                     "Verify and repair files on the data disks now",
                     {{"PATH", "", "A file or directory", Count::kAtLeastOne}}},
          .run = RunVerify,
          .print = PrintVerify,
          .judge = JudgeVerification};
}

}  // namespace archivefs
