#pragma once

#include <sqlite3.h>

#include <optional>
#include <string>
#include <utility>

#include "base/env.h"

namespace archivefs {

// Puts one SQLite connection's files on an Env, so that the catalog is mirrored, keeps a reserve
// and meets injected faults like all else. Checks every page that it reads. It has no file locks:
// the cache directory's lock covers the catalog.
class Vfs {
 public:
  explicit Vfs(Env& env);
  Vfs(const Vfs&) = delete;
  Vfs& operator=(const Vfs&) = delete;
  ~Vfs();

  const char* name() const { return name_.c_str(); }
  Env& env() const { return env_; }

  // SQLite passes on only a code. These keep the error behind it.
  int Report(const Error& error, int code);
  std::optional<Error> TakeError() { return std::exchange(error_, std::nullopt); }

 private:
  Env& env_;
  const std::string name_;
  sqlite3_vfs vfs_{};
  std::optional<Error> error_;
};

}  // namespace archivefs
