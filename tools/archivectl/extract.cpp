#include "pool/recovery/extract.h"

#include <algorithm>
#include <boost/filesystem/operations.hpp>
#include <csignal>

#include "archivectl/command.h"
#include "archivectl/output.h"
#include "archivectl/salvage.h"
#include "base/text.h"
#include "control/daemon_link.h"
#include "control/mounted_pools.h"
#include "pool/recovery/disk_scan.h"

namespace archivefs {
namespace {

Result<ExtractRequest> ExtractRequestFor(const Invocation& invocation) {
  ExtractRequest request{.paths = invocation.options.All("--path")};
  request.disks = TRY(PathsOf(invocation.options, "DISK"));
  if (invocation.options.Has("--snapshot"))
    request.snapshot = invocation.options.All("--snapshot").front();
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

// Whether one of `disks` is a disk of `config`, perhaps through a symbolic link or a bind mount.
bool HasAnyOf(const Config& config, const std::vector<Path>& disks) {
  const auto same = [](const Path& first, const Path& second) {
    boost::system::error_code ignored;
    return first == second || boost::filesystem::equivalent(first, second, ignored);
  };
  return std::ranges::find_first_of(disks, DiskPathsOf(config), same) != disks.end();
}

// Whether the pool that had the configuration `stored` may be mounted. If its cache has moved since
// then, it is recognised among the mounted pools by the paths of its disks.
bool MayBeMounted(const Config& stored, const OpContext& op) {
  const auto has_daemon = [&](const Config& config) {
    return !DaemonLink::Connect(config, op.stop).Is(Code::kNotFound);
  };
  return has_daemon(stored) || std::ranges::any_of(MountedPools(), [&](const Config& mounted) {
           return HasAnyOf(mounted, DiskPathsOf(stored)) && has_daemon(mounted);
         });
}

// Returns the configuration whose daemon must not be running, or an empty one. If disks are named,
// the configuration file may be another pool's, so only the mounted pools are considered.
Config PoolThatOwnsDisks(const ExtractRequest& request) {
  if (request.disks.empty()) return request.config.value_or(Config());
  for (const Config& mounted : MountedPools()) {
    if (HasAnyOf(mounted, request.disks)) return mounted;
  }
  return {};
}

// Makes a write past `ulimit -f` fail with EFBIG, instead of ending the process. The signal gets a
// handler, because power commands would inherit one that is ignored.
void SurviveFileSizeLimit() {
  std::signal(SIGXFSZ, [](int /*signal*/) {});
}

Result<Json> RunExtract(const Invocation& invocation) {
  ExtractRequest request = TRY(ExtractRequestFor(invocation));
  const bool said_to_be_copy = invocation.options.Has("--copy");
  if (!request.disks.empty()) {
    request.is_copy = [&](const Config& config) {
      return MayBeMounted(config, invocation.op) ? !HasAnyOf(config, request.disks)
                                                 : said_to_be_copy;
    };
  } else if (said_to_be_copy) {
    return Fail(Code::kInvalid,
                "name the copy's disks: `archivectl extract --copy --to DIR DISK...`");
  }
  SurviveFileSizeLimit();
  ExtractReport report;
  const auto extract = [&]() -> Status {
    report = TRY(Extract(request, invocation.op));
    return {};
  };
  TRY(WhenUnmounted(PoolThatOwnsDisks(request), invocation.op, extract));
  Json result = SalvageHealth(report.lost, report.missing_disks, report.warnings, "");
  result["directory"] = Printable(request.to.string());
  result["sequence"] = report.sequence;
  result["restored_time"] = report.restored_time;
  AddRollback(report.rolled_back, report.salvage, result);
  result["files"] = report.files;
  result["snapshot"] = request.snapshot ? Json(Printable(*request.snapshot)) : Json();
  result["snapshots_left_out"] =
      !request.snapshot && request.paths.empty() && !report.snapshots.empty();
  Json& snapshots = result["snapshots"] = Json::array();
  for (const std::string& name : report.snapshots) snapshots.push_back(Printable(name));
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
  if (result.at("snapshots_left_out") == true) {
    const Json& snapshots = result.at("snapshots");
    Say("Left out {}, of which the latest is {}. --snapshot NAME extracts one, and --json lists "
        "them.",
        Counted(snapshots.size(), "snapshot"), snapshots.back().get<std::string>());
  }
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
                  {"--snapshot", "NAME", "This snapshot, in place of the live files"},
                  {"--copy", "",
                   "The disks are a copy: leave the original's cache and power alone"},
                  {"DISK", "", "Where a data disk is mounted; else those of the configuration",
                   Count::kAny}}},
      .run = RunExtract,
      .print = PrintExtract,
      .judge = JudgeExtract};
}

}  // namespace archivefs
