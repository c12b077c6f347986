// Reads the kernel's tables of mounts and of swap areas, with libmount. No function here looks at a
// path that a table names, so none can wake a disk or hang on a dead FUSE mount.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "base/env.h"

namespace archivefs {

// One line of /proc/self/mountinfo, with the kernel's octal escapes decoded.
struct MountEntry {
  Path point;
  std::string number;   // The device number, "8:1". Two mounts of one file system have the same.
  std::string options;  // The mount's options, then the file system's: "rw,noatime,rw,discard".
  std::string type;
  std::string source;
  Path root;  // The directory of the file system that is mounted: "/", except for a bind mount or a
              // subvolume.
};

// Parses text in the format of /proc/self/mountinfo, and skips malformed lines. The entries keep
// their order, so of several mounts at one point the last is on top.
std::vector<MountEntry> ParseMountTable(std::string_view text);

// Reads `proc`/self/mountinfo. Returns no entries if the file cannot be read.
std::vector<MountEntry> ReadMountTable(const Path& proc = "/proc");

// Returns the devices and files that `proc`/swaps lists, or none if the file cannot be read.
std::vector<std::string> ReadSwapAreas(const Path& proc = "/proc");

}  // namespace archivefs
