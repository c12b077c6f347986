#pragma once

#include <functional>
#include <optional>
#include <string_view>
#include <vector>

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
  // Whether the pool is mounted read-only at this moment. A verb must then change no file.
  std::function<bool()> is_read_only;
  // A verb that changes the tree behind the kernel's back calls these after each change. The first
  // is for a directory entry that was added, replaced or removed, and covers the directory's
  // listing and attributes. `unlinked` is the file that had the name before. If that is an orphan
  // now, it is purged once the kernel does not hold it. The second is for a change to the
  // attributes of a file that has a name: its mode, owner, times, links, flags or xattrs.
  std::function<void(InodeId parent, std::string_view name, std::optional<InodeId> unlinked)>
      entry_changed;
  std::function<void(InodeId)> attributes_changed;
  // Optional. Called after each verb, which may have found problems or woken disks.
  std::function<void()> after_verb;

  // The ControlServer sets this. It is CacheHooks::listen_in.
  std::function<Status(const std::vector<Path>&)> listen_in;
};

}  // namespace archivefs
