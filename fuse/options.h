// The daemon's command line, as people type it and as mount(8) passes it on from fstab.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "base/env.h"
#include "base/result.h"

namespace archivefs {

struct Options {
  enum class Action { kMount, kListPaths, kHelp, kVersion };

  Action action = Action::kMount;
  Path config;       // Absolute.
  Path mount_point;  // Only for kMount.
  bool foreground = false;
  std::vector<std::string> fuse_options;  // Defaults first, so that the user's override them.
};

// Every failure is kInvalid.
Result<Options> ParseOptions(int argc, char** argv);

std::string_view Usage();

}  // namespace archivefs
