#pragma once

#include "base/env.h"

namespace archivefs {

// Removes a file, or a directory of files. An absent one is fine.
inline Status RemoveFlat(Env& env, const Path& path) {
  const Result<FileInfo> info = env.Stat(path);
  if (!info) return info.Is(Code::kNotFound) ? Status() : Fail(info.error());
  if (!info->is_directory) return env.Remove(path);
  const std::vector<std::string> names = TRY(env.List(path));
  for (const std::string& name : names) TRY(env.Remove(path / name));
  return env.Remove(path);
}

}  // namespace archivefs
