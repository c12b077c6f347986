// The daemon's command line, as people type it and as mount(8) passes it on from fstab.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "base/env.h"
#include "base/result.h"

namespace archivefs {

struct Options {
  enum class Action { kMount, kRemount, kListPaths, kHelp, kVersion };

  Action action = Action::kMount;
  Path config;       // Absolute.
  Path mount_point;  // Only for kMount and kRemount.
  bool foreground = false;
  std::vector<std::string> fuse_options;  // Defaults first, so that the user's override them.
};

// Every failure is kInvalid.
Result<Options> ParseOptions(int argc, char** argv);

// The flags of mount(2), such as MS_RDONLY, that these options stand for.
unsigned long MountFlags(const Options& options);

std::string_view Usage();

}  // namespace archivefs
