// Decodes a configuration file from the encodings in which editors save text.
#pragma once

#include <string>
#include <string_view>

#include "base/result.h"

namespace archivefs {

// UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, as UTF-8 without one. Lines end in LF
// or CRLF. Anything else is kInvalid, with a message that starts "`name`:LINE: ".
Result<std::string> DecodeText(std::string_view bytes, std::string_view name);

bool IsUtf8(std::string_view bytes);

}  // namespace archivefs
