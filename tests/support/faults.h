// Ways to make a FakeEnv fail.
#pragma once

#include <cerrno>
#include <optional>
#include <string>

#include "support/fake_env.h"
#include "support/result_matchers.h"

namespace archivefs {

// Grows the file at `path` until its disk has only `spare` bytes left.
inline void FillDisk(Env& env, const Path& path, uint64_t spare = 0) {
  const auto file = Must(env.Open(path, OpenMode::kCreate));
  Must(file->Allocate(Must(file->Size()) + Must(env.Space(path)).available - spare));
}

// Fails calls on paths that start with `prefix`: all of them, or one kind.
inline FakeEnv::Fault FailUnder(const Path& prefix, std::optional<FakeEnv::Op> only = {},
                                int posix = EIO) {
  return [=](FakeEnv::Op op, const Path& path) -> std::optional<Error> {
    if (op != only.value_or(op) || !path.string().starts_with(prefix.string())) return std::nullopt;
    return SystemError(path.string(), posix).value();
  };
}

}  // namespace archivefs
