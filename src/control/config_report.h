// Says how the configuration file and the running daemon differ.
#pragma once

#include <vector>

#include "config/changes.h"
#include "control/json.h"
#include "pool/pool.h"
#include "pool/status.h"

namespace archivefs {

// What to do to complete a pending change, or one that is applied and has verbs.
std::string CureFor(const ConfigChange& change);

// A list of {"key", "old", "new", "cure"}. The cure is null if nothing is left to do.
Json ChangesToJson(const std::vector<ConfigChange>& changes, bool pending);

struct ConfigDifferences {
  std::vector<Problem> notices;  // Empty if the file is in force.
  Json json;                     // The field "config" of `status`.
};

// Reads the file, and wakes nothing.
ConfigDifferences FindConfigDifferences(Pool& pool);

}  // namespace archivefs
