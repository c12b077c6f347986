// Runs a verb in the daemon if the pool is mounted, and in this process if it is not.
#pragma once

#include <string>
#include <vector>

#include "config/config.h"
#include "control/json.h"
#include "control/pool_path.h"
#include "pool/runtime/op_context.h"

namespace archivefs {

struct Request {
  std::string verb;
  Json arguments = Json::object();
  std::vector<std::string> paths;  // As typed. The verb gets them from ResolvePaths.
  PoolLinks links = PoolLinks::kFollow;
};

// Asks the daemon, or opens the pool in this process if it is not mounted. Waits, for a bounded
// time, while another process has it. Disks that the verb woke in this process go back to sleep.
Result<Json> CallVerb(const Config& config, const Request& request, const OpContext& op);

// Likewise for the pool of a configuration file. A daemon is reached even if the file has a
// mistake.
Result<Json> CallVerbByFile(const Path& file, const Request& request, const OpContext& op);

}  // namespace archivefs
