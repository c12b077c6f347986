// JSON as the control socket and `--json` carry it. Names and paths are in Printable form.
#pragma once

#include <string>

#include "base/result.h"
#include "monitor/json.h"

namespace archivefs {

// On one line, unless `indent` is 0 or more. Never throws on bytes that are not UTF-8.
std::string Serialize(const Json& json, int indent = -1);

// The bytes behind a string in Printable form. kInvalid for anything else.
Result<std::string> BytesFromJson(const Json& json);

// {"code": "invalid", "message": "..."}
Json ErrorToJson(const Error& error);
Error ErrorFromJson(const Json& json);

}  // namespace archivefs
