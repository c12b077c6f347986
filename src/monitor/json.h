// Reading the results of verbs, as docs/reference/commands.md describes them.
#pragma once

#include <nlohmann/json.hpp>

namespace archivefs {

// Read it with at() and get(), which throw on a wrong shape. RunVerb and archivectl catch that.
using Json = nlohmann::json;

}  // namespace archivefs
