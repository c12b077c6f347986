#pragma once

#include <string_view>

#include "base/env.h"

namespace archivefs {

// Durably replaces a configuration file. The file keeps its owner and mode, and if `file` is a
// symbolic link, its target is replaced. A file that has this text already is only made durable.
Status SaveConfigFile(Env& env, const Path& file, std::string_view text);

}  // namespace archivefs
