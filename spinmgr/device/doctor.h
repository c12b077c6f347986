// Looks for what would keep a pool's disks awake, or leave its data unsafe.
#pragma once

#include <string>
#include <vector>

#include "base/result.h"
#include "config/config.h"
#include "spinmgr/device/device_finder.h"

namespace archivefs {

// Every string here has been passed through Printable.
struct Diagnosis {
  std::string check;  // A fixed name, for scripts: "atime". docs/reference/power.md lists them.
  std::string what;
  std::string cure;
  std::vector<std::string> disks;  // The disks affected. Empty for a finding about the cache.
};

// Reads only the configuration, /proc, /sys and /etc. It opens no disk and no pool, so it wakes
// nothing. The capabilities and access rights that it checks are those of the calling process.
Result<std::vector<Diagnosis>> Diagnose(const Config& config, const SystemRoots& roots = {});

}  // namespace archivefs
