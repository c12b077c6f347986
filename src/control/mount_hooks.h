#pragma once

#include <functional>

#include "base/env.h"
#include "base/ids.h"

namespace archivefs {

// What verbs need from the daemon. The functions are called from several threads, with no lock of
// the pool's held.
struct MountHooks {
  Path mount_point;  // Absolute, without symbolic links.
  // False from the moment that `umount` returns or the daemon begins to stop. Must not block.
  std::function<bool()> is_mounted;
  // Drop the kernel's cached contents of one file, and of all files.
  std::function<void(InodeId)> drop_pages;
  std::function<void()> drop_all_pages;
  // Optional. Called after each verb, which may have found problems or woken disks.
  std::function<void()> after_verb;
};

}  // namespace archivefs
