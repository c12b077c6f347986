// Bytes and quantities as text for people.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "base/clock.h"

namespace archivefs {

// Valid UTF-8 that is safe on a terminal: control characters and invalid bytes become \xNN.
std::string EscapeControls(std::string_view bytes);

// EscapeControls, with backslashes doubled so that ParsePrintable restores the exact bytes. This
// is the form that file names take in output and in JSON.
std::string Printable(std::string_view bytes);
std::optional<std::string> ParsePrintable(std::string_view text);

std::string FormatBytes(uint64_t bytes);        // "1.5 GiB"
std::string FormatDuration(Duration duration);  // "3 h 20 min"
std::string FormatTime(Timestamp time);         // "2026-01-31 23:59:59 UTC"

}  // namespace archivefs
