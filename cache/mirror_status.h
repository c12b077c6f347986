#pragma once

#include <string>

#include "base/env.h"

namespace archivefs {

// The state of one cache directory.
struct MirrorStatus {
  Path path;
  bool healthy = false;
  std::string problem;  // Why it is not healthy.
};

}  // namespace archivefs
