// Looks for what would keep a pool's disks awake, or leave its data unsafe.
#pragma once

#include <string>
#include <vector>

#include "base/result.h"
#include "config/config.h"
#include "spinmgr/device/device_finder.h"

namespace archivefs {

// All of its text is Printable.
struct Diagnosis {
  std::string check;  // A fixed name, for scripts: "atime". docs/power.md lists them.
  std::string what;
  std::string cure;
  std::vector<std::string> disks;  // Empty if it is about the cache alone.
};

// Goes by the configuration, /proc, /sys and /etc. Opens no disk and no pool, so it wakes nothing.
// Capabilities and access are those of the calling process.
Result<std::vector<Diagnosis>> Diagnose(const Config& config, const SystemRoots& roots = {});

}  // namespace archivefs
