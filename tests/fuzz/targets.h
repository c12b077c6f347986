// The parsers of stored bytes, as fuzz targets.
#pragma once

#include <span>
#include <string>
#include <string_view>

#include "base/bytes.h"

namespace archivefs {

struct FuzzTarget {
  std::string_view name;
  std::string (*sample)();  // A sound input.
  // Whether the input was accepted. Aborts if the parser broke a promise.
  bool (*parse)(Bytes input);
};

std::span<const FuzzTarget> FuzzTargets();

// Parses the input as it is, and again with its frames' checksums made right. No fuzzer would guess
// those, and the interesting code is behind them.
void Fuzz(const FuzzTarget& target, Bytes input);

}  // namespace archivefs
