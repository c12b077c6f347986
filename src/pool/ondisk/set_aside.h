// Recovery moves files that it cannot use into a set-aside directory, and does not delete them.
// Nothing in archivefs ever reads or removes such a directory.
#pragma once

#include <optional>

#include "base/env.h"

namespace archivefs {

// The first of STEM-1, STEM-2, ... that does not exist.
Result<Path> UnusedName(Env& env, const Path& stem);

// One set-aside directory inside a cache directory. It is made when it gets its first file.
class SetAside {
 public:
  SetAside(Env& env, Path cache) : env_(env), cache_(std::move(cache)) {}

  // The file keeps its name. The move is durable once Sync, and a sync of the directory that the
  // file was in, have returned.
  Status Move(const Path& file);
  Status Copy(const Path& file);
  Status Sync();

  const std::optional<Path>& path() const { return path_; }

 private:
  Result<Path> PlaceFor(const Path& file);

  Env& env_;
  const Path cache_;
  std::optional<Path> path_;
};

}  // namespace archivefs
