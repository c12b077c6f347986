#include "spinmgr/device/power.h"

#include <algorithm>

namespace archivefs {

Duration CommandLimit(const PowerConfig& power) {
  return std::max<Duration>(2 * power.start_timeout, 1min);
}

}  // namespace archivefs
