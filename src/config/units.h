// Parses sizes, times and speeds. Every failure is kInvalid, and gives an example of the right
// form.
#pragma once

#include <cstdint>
#include <string_view>

#include "base/clock.h"
#include "base/result.h"

namespace archivefs {

// "4TB", "4 tb", "1.5TiB", "512 bytes". KB to PB are powers of 1000. KiB to PiB, and the single
// letters of `df -h`, are powers of 1024. A number without a unit is refused.
Result<uint64_t> ParseSize(std::string_view text);

// "200ms", "10m", "10 minutes", "1.5h", "1h 30min". A number without a unit is refused.
Result<Duration> ParseDuration(std::string_view text);

// Bytes a second, from "105MB/s", "40Gbps" or "10 Gbit/s".
Result<uint64_t> ParseSpeed(std::string_view text);

}  // namespace archivefs
