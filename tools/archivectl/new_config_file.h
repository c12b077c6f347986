#pragma once

#include <string_view>
#include <vector>

#include "base/env.h"

namespace archivefs {

// A configuration file that goes away again, with the directories made for it, unless it is kept.
class NewConfigFile {
 public:
  NewConfigFile() = default;
  NewConfigFile(const NewConfigFile&) = delete;
  NewConfigFile& operator=(const NewConfigFile&) = delete;
  ~NewConfigFile();

  // Durable on return. kInvalid if `file` exists.
  Status Write(const Path& file, std::string_view text);

  void Keep() { made_.clear(); }

 private:
  Status MakeDirectories(const Path& directory);

  std::vector<Path> made_;  // The latest first.
};

}  // namespace archivefs
