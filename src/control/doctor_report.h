// The result of `doctor`, which judges what a pool uses, and not what its file says.
#pragma once

#include "config/config.h"
#include "control/json.h"

namespace archivefs {

// For a pool without a daemon to ask. It opens no pool, and so works before `init` too.
Result<Json> DiagnoseFromFile(Config config);

}  // namespace archivefs
