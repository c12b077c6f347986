// Reads smartd's configuration, as smartd.conf(5) describes it.
#pragma once

#include <string>
#include <vector>

namespace archivefs {

struct SmartdEntry {
  // A path such as "/dev/sda". Empty for DEVICESCAN, which stands for all devices that are not
  // listed.
  std::string device;
  bool wakes = true;  // Whether smartd would start the disk to check it.
};

// Returns the entries in order, up to and including DEVICESCAN, after which smartd reads no
// further.
std::vector<SmartdEntry> ParseSmartdConf(const std::string& text);

}  // namespace archivefs
