#include <algorithm>

#include "archivectl/command.h"
#include "archivectl/layout_report.h"
#include "archivectl/new_config_file.h"
#include "archivectl/output.h"
#include "base/text.h"
#include "config/edit.h"
#include "config/paths.h"
#include "pool/init.h"

namespace archivefs {
namespace {

Result<std::string> ConfigTextFor(const OptionValues& options) {
  if (!options.Has("--cache") || !options.Has("DISK")) {
    return Fail(Code::kInvalid,
                "give both a cache directory and the disks, as in `archivectl init --cache "
                "/ssd/archive /mnt/d1 /mnt/d2`, or neither to go by the configuration file");
  }
  const std::vector<std::string> cache = options.All("--cache");
  const std::vector<std::string> disks = options.All("DISK");
  if (std::ranges::count(cache, "") + std::ranges::count(disks, "") > 0) {
    return Fail(Code::kInvalid, "a path is empty");
  }
  return NewConfigText(std::vector<Path>(cache.begin(), cache.end()),
                       std::vector<Path>(disks.begin(), disks.end()));
}

Result<Json> RunInit(const Invocation& invocation) {
  // The configuration file is written first. After a crash, `init` can simply be run again on a
  // file that has no pool.
  NewConfigFile new_file;
  const bool writes_file = !invocation.options.given.empty();
  if (writes_file) {
    TRY(new_file.Write(invocation.config_file, TRY(ConfigTextFor(invocation.options))));
  }
  const Config config = TRY(invocation.ReadConfig());
  const InitReport report = TRY(InitPool(config, invocation.op));
  new_file.Keep();
  Json result = LayoutToJson(config, report.layout, report.capacities);
  result["config_file"] = Printable(NormalPath(invocation.config_file).string());
  result["wrote_config_file"] = writes_file;
  return result;
}

void PrintInit(const Json& result) {
  const std::string file = TextAt(result, "config_file");
  Say("Made the pool{}.", result.at("wrote_config_file") == true ? ", and wrote " + file : "");
  Say("");
  PrintLayout(result);
  Say("");
  Say("Mount it with: archivefs {} MOUNTPOINT", file);
}

}  // namespace

Command InitCommand() {
  return {.syntax = {"init",
                     "Make the pool; given --cache and disks, write its configuration too",
                     {{"--cache", "DIR", "A directory on an always-on disk; repeat it for a mirror",
                       Count::kAny},
                      {"DISK", "", "Where a data disk is mounted", Count::kAny}}},
          .run = RunInit,
          .print = PrintInit};
}

}  // namespace archivefs
