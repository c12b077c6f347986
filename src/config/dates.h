// Parses dates, and times that may be years long. Both give seconds since 1970. Every failure is
// kInvalid, and gives an example of the right form.
#pragma once

#include <cstdint>
#include <string_view>

#include "base/clock.h"
#include "base/result.h"

namespace archivefs {

// "2033-01-31", which is the start of that day, "2033-01-31 18:00" or "2033-01-31T18:00:00". The
// time is UTC, unless it is followed by an offset such as "+02:00". "Z" or "UTC" may follow
// instead. "@1990807200" is seconds since 1970.
Result<int64_t> ParseDate(std::string_view text);

// The first whole second at which the time in `text` has passed since `start`. That is a time for
// ParseDuration, before which may come whole years and months of the calendar: "90d", "7y",
// "1 year 6 months", "18mo".
Result<int64_t> ParseTimeAfter(Timestamp start, std::string_view text);

}  // namespace archivefs
