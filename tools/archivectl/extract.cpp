#include "pool/recovery/extract.h"

#include "archivectl/command.h"
#include "archivectl/output.h"
#include "archivectl/salvage.h"
#include "base/text.h"

namespace archivefs {
namespace {

Result<ExtractRequest> ExtractRequestFor(const Invocation& invocation) {
  ExtractRequest request{.paths = invocation.options.All("--path")};
  request.disks = TRY(PathsOf(invocation.options, "DISK"));
  if (invocation.options.Has("--to")) {
    request.to = TRY(PathsOf(invocation.options, "--to")).front();
  } else if (!request.disks.empty()) {  // As with cp, the last operand is the destination.
    request.to = request.disks.back();
    request.disks.pop_back();
  } else {
    return Fail(Code::kInvalid, "say where the files are to go: `archivectl extract --to DIR`");
  }
  const Result<Config> config = invocation.ReadConfig();
  if (config) request.config = *config;
  if (config || !request.disks.empty()) return request;
  return Fail(Code::kInvalid, "{}. If it is lost, run `archivectl extract --to DIR DISK...`",
              config.error().message);
}

Result<Json> RunExtract(const Invocation& invocation) {
  const ExtractRequest request = TRY(ExtractRequestFor(invocation));
  ExtractReport report;
  const auto extract = [&]() -> Status {
    report = TRY(Extract(request, invocation.op));
    return {};
  };
  // If disks are named, the configuration may be another pool's, so its daemon is not looked for.
  TRY(WhenUnmounted(request.disks.empty() ? *request.config : Config{}, invocation.op, extract));
  Json result = SalvageHealth(report.lost, report.missing_disks, report.warnings, "");
  result["directory"] = Printable(request.to.string());
  result["sequence"] = report.sequence;
  result["restored_time"] = report.restored_time;
  AddRollback(report.rolled_back, report.salvage, result);
  result["files"] = report.files;
  result["extracted_bytes"] = report.bytes;
  result["attributes_refused"] = report.attributes_refused;
  Json& errors = result["errors"] = Json::array();
  for (const std::string& error : report.errors) errors.push_back(Printable(error));
  return result;
}

void PrintExtract(const Json& result) {
  Say("Extracted {} ({}) to {}, as of {}.", Counted(NumberAt(result, "files"), "file"),
      SizeAt(result, "extracted_bytes"), TextAt(result, "directory"),
      FormatTime({result.at("restored_time").get<int64_t>()}));
  if (const uint64_t refused = NumberAt(result, "attributes_refused")) {
    Say("Not every attribute could be set on {}; keeping owners takes root.",
        Counted(refused, "file"));
  }
  if (!result.at("lost_files").empty()) {
    Say("Where part of a file is lost, the rest is in NAME.damaged, with zeros in the gaps.");
  }
  if (!result.at("errors").empty()) PrintLine("These could not be made:", Tone::kBad);
  for (const Json& error : result.at("errors")) Say("  - {}", error.get<std::string>());
  PrintRollback(result);
}

ExitCode JudgeExtract(const Json& result) {
  return result.at("errors").empty() ? ExitCode::kHealthy : ExitCode::kFailed;
}

}  // namespace

Command ExtractCommand() {
  return {
      .syntax = {"extract",
                 "Copy files out of the data disks, without a cache directory or a mount",
                 {{"--to", "DIR", "A new or empty directory; else the last operand is that"},
                  {"--path", "PATH", "Only this file or tree, from the pool's root", Count::kAny},
                  {"DISK", "", "Where a data disk is mounted; else those of the configuration",
                   Count::kAny}}},
      .run = RunExtract,
      .print = PrintExtract,
      .judge = JudgeExtract};
}

}  // namespace archivefs
