#include "base/address_space.h"

#include <sys/resource.h>
#include <unistd.h>

#include <fstream>

#include "base/bytes.h"

namespace archivefs {

uint64_t AddressSpaceLeft() {
  rlimit limit{};
  if (getrlimit(RLIMIT_AS, &limit) != 0 || limit.rlim_cur == RLIM_INFINITY) return UINT64_MAX;
  uint64_t pages = 0;
  std::ifstream("/proc/self/statm") >> pages;
  return SaturatingSub(limit.rlim_cur, pages * static_cast<uint64_t>(getpagesize()));
}

}  // namespace archivefs
