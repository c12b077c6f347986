// What a restore is asked to do.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <string_view>

#include "base/ids.h"

namespace archivefs {

// What to do about a file that is there already, and differs from the snapshot's.
enum class IfDifferent { kRefuse, kOverwrite, kKeep };

// The paths start from the pool's root, have no "." or "..", and lead through no symbolic link.
struct RestoreRequest {
  std::string snapshot;
  std::string path;
  // By default, `path`. If it is a directory and `path` is not, the file goes inside it.
  std::optional<std::string> to;
  IfDifferent if_different = IfDifferent::kRefuse;
};

// The functions are called with no lock held.
struct RestoreHooks {
  // Turns a path from the pool's root into one for messages.
  std::function<std::string(const std::string&)> show_path;
  // These two are those of MountHooks, and are empty if the pool is not mounted.
  std::function<void(InodeId parent, std::string_view name, std::optional<InodeId> unlinked)>
      entry_changed;
  std::function<void(InodeId)> attributes_changed;
};

}  // namespace archivefs
