// Reads and checks a configuration file.
#pragma once

#include <string_view>

#include "config/config.h"

namespace archivefs {

// Neither looks at a disk's path, so neither wakes a disk. Every failure is kInvalid, and names the
// file, the line, the key and the cure.
Result<Config> LoadConfig(Env& env, const Path& file);
Result<Config> ParseConfig(std::string_view contents, const Path& file);

}  // namespace archivefs
