#include "pool/recovery/recover.h"

#include "archivectl/command.h"
#include "archivectl/output.h"
#include "archivectl/salvage.h"
#include "base/text.h"
#include "config/paths.h"
#include "control/acting_owner.h"

namespace archivefs {
namespace {

Json PathsToJson(const std::vector<Path>& paths) {
  Json list = Json::array();
  for (const Path& path : paths) list.push_back(Printable(path.string()));
  return list;
}

Json NamesToJson(const std::vector<std::string>& names) {
  Json list = Json::array();
  for (const std::string& name : names) list.push_back(Printable(name));
  return list;
}

const char* SourceName(RecoverySource source) {
  if (source == RecoverySource::kNothingToDo) return "none";
  return source == RecoverySource::kMirror ? "mirror" : "disks";
}

Result<Config> ConfigToRecover(const Invocation& invocation) {
  Result<Config> config = invocation.ReadConfig();
  if (config) return config;
  return Fail(Code::kInvalid, "{}. If it is lost, run `archivectl recover --cache DIR DISK...`",
              config.error().message);
}

Result<Json> RunRecover(const Invocation& invocation) {
  RecoveryPaths given{.config_file = NormalPath(invocation.config_file)};
  given.cache = TRY(PathsOf(invocation.options, "--cache"));
  given.disks = TRY(PathsOf(invocation.options, "DISK"));
  if (given.cache.empty() != given.disks.empty()) {
    return Fail(Code::kInvalid,
                "give both a cache directory and the disks, as in `archivectl recover --cache "
                "/ssd/archive /mnt/d1 /mnt/d2`, or neither to go by the configuration file");
  }
  const bool has_config = given.disks.empty();
  const Config config =
      has_config ? TRY(ConfigToRecover(invocation)) : Config{.pool = {.cache = given.cache}};
  RecoverReport report;
  TRY(WhenUnmounted(config, invocation.op, [&]() -> Status {
    ActingOwner owner;
    TRY(owner.Assume(config));
    report = TRY(has_config ? Recover(config, invocation.op)
                            : RecoverWithoutConfig(given, invocation.op));
    return {};
  }));
  Json result = SalvageHealth(report.lost, report.missing_disks, report.warnings,
                              "bring it back, or run `archivectl disk replace NAME NEW_PATH`");
  result["source"] = SourceName(report.source);
  result["sequence"] = report.sequence;
  result["restored_time"] = report.restored_time;
  AddRollback(report.rolled_back, report.salvage, result);
  result["dropped_snapshots"] = NamesToJson(report.snapshots.dropped);
  result["restored_snapshots"] = NamesToJson(report.snapshots.brought_back);
  result["refilled"] = PathsToJson(report.refilled);
  result["set_aside"] = PathsToJson(report.set_aside);
  result["config_file"] = Printable(given.config_file.string());
  result["wrote_config_file"] = report.wrote_config;
  return result;
}

void PrintRecover(const Json& result) {
  const std::string source = TextAt(result, "source");
  const std::string time = FormatTime({result.at("restored_time").get<int64_t>()});
  if (source == "none") {
    Say("Nothing to recover: the catalog is sound and current.");
  } else if (source == "mirror") {
    Say("Kept the catalog from the cache, as of {}.", time);
  } else {
    Say("Restored the pool from its disks, as it was at {}.", time);
  }
  PrintRollback(result);
  if (const Json& names = result.at("dropped_snapshots"); !names.empty()) {
    Say("These snapshots were taken later, and are gone: {}.", NameList(names));
  }
  if (const Json& names = result.at("restored_snapshots"); !names.empty()) {
    Say("These snapshots were deleted later, and are back: {}.", NameList(names));
  }
  // Files in snapshots keep their dates, and come last in the list.
  const Json& lost = result.at("lost_files");
  if (!lost.empty() && !lost.front().contains("snapshots") && source == "disks") {
    Say("The files that cannot be read are now dated 1970, so that rsync replaces them. If missing "
        "disks come back, run `archivectl recover` again to restore their dates.");
  }
  for (const Json& path : result.at("refilled")) Say("Filled {}.", path.get<std::string>());
  if (result.at("wrote_config_file") == true) Say("Wrote {}.", TextAt(result, "config_file"));
  for (const Json& path : result.at("set_aside")) {
    Say("What was in the way is now {}; remove it once you miss nothing.", path.get<std::string>());
  }
}

}  // namespace

Command RecoverCommand() {
  return {
      .syntax = {"recover",
                 "Rebuild the cache directories; given --cache and disks, the configuration too",
                 {{"--cache", "DIR", "A directory on an always-on disk; repeat it for a mirror",
                   Count::kAny},
                  {"DISK", "", "Where a data disk is mounted, in any order", Count::kAny}}},
      .run = RunRecover,
      .print = PrintRecover};
}

}  // namespace archivefs
