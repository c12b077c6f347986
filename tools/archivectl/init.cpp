#include "pool/init.h"

#include <tuple>

#include "archivectl/command.h"
#include "archivectl/init_options.h"
#include "archivectl/layout_report.h"
#include "archivectl/new_config_file.h"
#include "archivectl/new_pool.h"
#include "archivectl/output.h"
#include "base/text.h"
#include "pool/ondisk/config_file.h"

namespace archivefs {
namespace {

// The cache directories that have less free space than `needed`.
Json SmallCacheDisks(const Config& config, uint64_t needed) {
  Json list = Json::array();
  for (const Path& directory : config.pool.cache) {
    const Result<SpaceInfo> space = MeasureCacheDisk(directory);
    if (!space || space->available >= needed) continue;
    list.push_back({{"path", Printable(directory.string())}, {"free_bytes", space->available}});
  }
  return list;
}

Result<Json> MakePool(const Config& config, const OpContext& op) {
  const InitReport report = TRY(InitPool(config, op));
  Json result = LayoutToJson(config, report.layout, report.capacities);
  result["ssd"] = SsdNeedToJson(config, NumberAt(result, "usable_bytes"));
  result["ssd"]["too_small"] = SmallCacheDisks(config, NumberAt(result["ssd"], "needed_bytes"));
  result["config_file"] = Printable(config.file.string());
  result["wrote_config_file"] = false;
  return result;
}

// Here and below, the configuration file is written first. After a crash, `init` can simply be run
// again on a file that has no pool.
Result<Json> InitFromOptions(const Invocation& invocation) {
  const Config config = TRY(ConfigFromInitOptions(invocation.options, invocation.config_file));
  NewConfigFile new_file;
  TRY(new_file.Write(config.file, config.text));
  Json result = TRY(MakePool(config, invocation.op));
  new_file.Keep();
  result["wrote_config_file"] = true;
  return result;
}

Result<Json> InitFromFile(const Invocation& invocation) {
  const Config written = TRY(invocation.ReadConfig());
  const Config config = TRY(WithDefaultShape(written));
  if (config.text == written.text) return MakePool(config, invocation.op);

  Env& env = Env::Posix();
  const std::string original = TRY(ReadFile(env, config.file, kMaxConfigBytes));
  if (const Status saved = SaveConfigFile(env, config.file, config.text); !saved) {
    return Fail(Code::kInvalid,
                "cannot write the shape into the configuration ({}); under [pool], add data = {}, "
                "parity = {} and group_size = {} yourself",
                saved.error().message, config.pool.data, config.pool.parity,
                config.pool.group_size);
  }
  Result<Json> result = MakePool(config, invocation.op);
  if (result) {
    (*result)["wrote_shape"] = true;
  } else {
    std::ignore = SaveConfigFile(env, config.file, original);
  }
  return result;
}

Result<Json> RunInit(const Invocation& invocation) {
  return invocation.options.given.empty() ? InitFromFile(invocation) : InitFromOptions(invocation);
}

void PrintInit(const Json& result) {
  const std::string file = TextAt(result, "config_file");
  if (result.contains("wrote_shape")) {
    Say("Made the pool, and wrote its shape into {}.", file);
  } else {
    Say("Made the pool{}.", result.at("wrote_config_file") == true ? ", and wrote " + file : "");
  }
  Say("");
  PrintLayout(result);
  PrintSsdNeed(result);
  Say("");
  Say("Mount it with: archivefs {} MOUNTPOINT", file);
}

}  // namespace

Command InitCommand() {
  return {.syntax = {"init", "Make the pool; given --cache and disks, write its configuration too",
                     InitOptions()},
          .run = RunInit,
          .print = PrintInit};
}

}  // namespace archivefs
