// Reads smartd's configuration, as smartd.conf(5) describes it.
#pragma once

#include <string>
#include <vector>

namespace archivefs {

struct SmartdEntry {
  std::string
      device;         // "/dev/sda". Empty for DEVICESCAN, which stands for all that are not listed.
  bool wakes = true;  // Whether smartd would start the disk to check it.
};

// In order, up to DEVICESCAN, after which smartd reads no further.
std::vector<SmartdEntry> ParseSmartdConf(const std::string& text);

}  // namespace archivefs
