#include "pool/ondisk/set_aside.h"

#include "cache/file_copy.h"

namespace archivefs {
namespace {

constexpr int kMaxSetAside = 10'000;

}  // namespace

Result<Path> UnusedName(Env& env, const Path& stem) {
  for (int number = 1; number <= kMaxSetAside; ++number) {
    const Path name = fmt::format("{}-{}", stem.string(), number);
    const Result<FileInfo> info = env.Stat(name);
    if (info.Is(Code::kNotFound)) return name;
    TRY(info);
  }
  return Fail(Code::kNoSpace, "there are too many named {}-*; remove some", stem.string());
}

Status SetAside::Move(const Path& file) { return env_.Rename(file, TRY(PlaceFor(file))); }

Status SetAside::Copy(const Path& file) {
  const auto source = TRY(env_.Open(file, OpenMode::kRead));
  return CopyFileTo(*source, env_, TRY(PlaceFor(file)));
}

Status SetAside::Sync() { return path_ ? env_.SyncDirectory(*path_) : Status(); }

Result<Path> SetAside::PlaceFor(const Path& file) {
  if (!path_) {
    const Path directory = TRY(UnusedName(env_, cache_ / "set-aside"));
    TRY(env_.MakeDirectory(directory));
    TRY(env_.SyncDirectory(cache_));
    path_ = directory;
  }
  return *path_ / file.filename();
}

}  // namespace archivefs
