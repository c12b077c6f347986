// Whole numbers, as spreadsheets and data-analysis tools write them.
#pragma once

#include <cstdint>
#include <string_view>

#include "base/result.h"

namespace archivefs::sim {

// Accepts 4096, +4096, 4096.0, 4096,00 and 4.096e3, and never rounds. Fails with kInvalid, in a
// message that starts with `name`, for a fraction, for a number over `most`, and for two forms that
// could be misread: 1.28E+17 may have lost digits, and 4.000 may mean 4 or 4000.
Result<uint64_t> ParseWholeNumber(std::string_view name, std::string_view text, uint64_t most);

}  // namespace archivefs::sim
