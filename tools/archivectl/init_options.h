// The options with which `init` writes a first configuration.
#pragma once

#include <vector>

#include "archivectl/shell/syntax.h"
#include "config/config.h"

namespace archivefs {

std::vector<Option> InitOptions();

// Returns the configuration that `options` ask for, as if it had been read from `file`. Writes
// nothing. A wrong option is kInvalid, with a message that names the option.
Result<Config> ConfigFromInitOptions(const OptionValues& options, const Path& file);

}  // namespace archivefs
