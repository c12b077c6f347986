#include "base/env.h"

#include "base/text.h"

namespace archivefs {

Status File::WriteParts(std::span<const Part> parts) {
  for (const Part& part : parts) TRY(Write(part.offset, part.data));
  return {};
}

Status File::ReadExactly(uint64_t offset, MutableBytes out) {
  const size_t size = TRY(Read(offset, out));
  if (size < out.size()) return Fail(Code::kCorrupt, "the file ends before byte {}", offset + size);
  return {};
}

Result<std::string> ReadFile(Env& env, const Path& path, uint64_t limit) {
  const auto file = TRY(env.Open(path, OpenMode::kRead));
  const uint64_t size = TRY(file->Size());
  if (size > limit) {
    return Fail(Code::kInvalid, "{} is larger than {}", path.string(), FormatBytes(limit));
  }
  std::string contents(size, '\0');
  contents.resize(TRY(file->Read(0, AsMutableBytes(contents))));
  return contents;
}

Status ReplaceFile(Env& env, const Path& path, std::string_view contents) {
  const Path temporary = path.string() + ".new";
  const auto file = TRY(env.Open(temporary, OpenMode::kReplace));
  TRY(file->Write(0, AsBytes(contents)));
  TRY(file->Sync());
  TRY(env.Rename(temporary, path));
  return env.SyncDirectory(path.has_parent_path() ? path.parent_path() : ".");
}

Status RemoveIfPresent(Env& env, const Path& path) {
  Status removed = env.Remove(path);
  return removed.Is(Code::kNotFound) ? Status() : removed;
}

}  // namespace archivefs
