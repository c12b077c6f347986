#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "base/descriptor.h"
#include "base/env.h"

namespace archivefs {

// Notices what any process does in some directory trees, as they are when it is made.
class TreeWatcher {
 public:
  TreeWatcher(const std::vector<Path>& trees, uint32_t inotify_events);

  // The paths that were touched since the last call.
  std::vector<std::string> Touched();

 private:
  Descriptor inotify_;
  std::map<int, Path> directories_;
};

}  // namespace archivefs
