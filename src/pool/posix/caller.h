#pragma once

#include <cstdint>
#include <functional>

namespace archivefs {

// Who asks for a POSIX operation.
struct Caller {
  uint32_t uid = 0;
  uint32_t gid = 0;
  uint32_t umask = 0;
  // Whether a group is one of the caller's supplementary groups. Slow, and seldom asked.
  std::function<bool(uint32_t)> is_member;

  bool is_root() const { return uid == 0; }

  bool MayKeepSetgid(uint32_t group) const {
    return is_root() || group == gid || (is_member && is_member(group));
  }
};

}  // namespace archivefs
