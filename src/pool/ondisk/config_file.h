#pragma once

#include <string_view>

#include "base/env.h"

namespace archivefs {

// Replaces a configuration file, durably. The file is its owner's, not ours: it keeps its mode, and
// a link to it stays a link.
Status SaveConfigFile(Env& env, const Path& file, std::string_view text);

}  // namespace archivefs
