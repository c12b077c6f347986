// Compares a configuration file with the configuration in force, and works out what a reload makes
// of the two. Pure.
#pragma once

#include <set>
#include <string>
#include <vector>

#include "base/result.h"
#include "config/config.h"

namespace archivefs {

// A key that has two values. They are written as in the file, and are safe to print.
struct ConfigChange {
  std::string key;  // "power.idle", or "disk.d1.capacity".
  std::string before;
  std::string after;
  // The arguments of each run of archivectl that completes the change.
  std::vector<CommandLine> verbs;
};

struct MergedConfig {
  // The file's settings as far as they can change in an open pool. Its disks and domains have the
  // indexes that they have now, whatever their order in the file.
  Config config;
  std::vector<ConfigChange> applied;  // From the running configuration to `config`.
  // From `config` to the file. One that has no verbs needs a remount.
  std::vector<ConfigChange> pending;
};

// `in_use` has the slots of `running` that hold a disk of the pool. Fails with kInvalid if the file
// has no entry for one of those.
Result<MergedConfig> MergeConfig(const Config& running, const Config& file,
                                 const std::set<Slot>& in_use);

// Every key for which MergeConfig has a rule, as "power.idle".
std::vector<std::string> KeysWithReloadRule();

}  // namespace archivefs
