#include "cache/file_copy.h"

#include <algorithm>
#include <array>
#include <cstring>
#include <tuple>

namespace archivefs {
namespace {

constexpr size_t kCopyChunk = 256 * kKiB;
constexpr size_t kHoleSize = 4 * kKiB;

}  // namespace

Status WriteSparsely(File& file, uint64_t offset, Bytes data) {
  static constexpr std::array<uint8_t, kHoleSize> kZeros{};
  size_t run = 0;  // Where the pages that are not yet written start.
  for (size_t page = 0; page < data.size(); page += kHoleSize) {
    const size_t size = std::min(kHoleSize, data.size() - page);
    if (std::memcmp(&data[page], kZeros.data(), size) != 0) continue;
    if (run < page) TRY(file.Write(offset + run, data.subspan(run, page - run)));
    run = page + size;
  }
  return run < data.size() ? file.Write(offset + run, data.subspan(run)) : Status();
}

Status CopyFileTo(File& from, Env& env, const Path& to) {
  const uint64_t size = TRY(from.Size());
  const auto copy = TRY(env.Open(to, OpenMode::kReplace));
  TRY(copy->Truncate(size));
  const Buffer buffer(kCopyChunk);
  for (uint64_t offset = 0; offset < size; offset += kCopyChunk) {
    const MutableBytes chunk = buffer.span().first(std::min<uint64_t>(kCopyChunk, size - offset));
    TRY(from.ReadExactly(offset, chunk));
    TRY(WriteSparsely(*copy, offset, chunk));
    if (offset > 0 && offset % kCopySyncInterval == 0) TRY(copy->Sync());
  }
  return copy->Sync();
}

Status ReplaceWithCopy(File& from, Env& env, const Path& to) {
  const Path temporary = to.string() + kPartialCopySuffix;
  Status status = CopyFileTo(from, env, temporary);
  if (status) status = env.Rename(temporary, to);
  if (status) return env.SyncDirectory(to.parent_path());
  std::ignore = env.Remove(temporary);
  return status;
}

Result<bool> SameContents(File& a, File& b) {
  const uint64_t size = TRY(a.Size());
  if (size != TRY(b.Size())) return false;
  const Buffer left(kCopyChunk);
  const Buffer right(kCopyChunk);
  for (uint64_t offset = 0; offset < size; offset += kCopyChunk) {
    const size_t length = std::min<uint64_t>(kCopyChunk, size - offset);
    TRY(a.ReadExactly(offset, left.span().first(length)));
    TRY(b.ReadExactly(offset, right.span().first(length)));
    if (std::memcmp(left.span().data(), right.span().data(), length) != 0) return false;
  }
  return true;
}

}  // namespace archivefs
