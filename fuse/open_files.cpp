#include "fuse/open_files.h"

#include <fcntl.h>

#include <algorithm>

namespace archivefs {

HandleKind OpenFiles::Open(InodeId file, int flags, bool may_be_direct) {
  const MutexLock lock(mutex_);
  State& state = files_[file];
  HandleKind kind = HandleKind::kReadWrite;
  if ((flags & O_ACCMODE) == O_RDONLY) kind = HandleKind::kRead;
  if ((flags & O_ACCMODE) == O_WRONLY) {
    kind = may_be_direct && state.cached_handles == 0 ? HandleKind::kDirect : HandleKind::kWrite;
  }
  ++state.handles;
  if (kind != HandleKind::kRead) ++state.writers;
  if (kind == HandleKind::kReadWrite) ++state.mappers;
  if (kind != HandleKind::kDirect) {
    ++state.cached_handles;
    state.has_pages = true;
  }
  return kind;
}

bool OpenFiles::Release(InodeId file, HandleKind kind) {
  const MutexLock lock(mutex_);
  State& state = files_.at(file);
  if (kind == HandleKind::kReadWrite) --state.mappers;
  if (kind != HandleKind::kDirect) --state.cached_handles;
  const bool last_writer = kind != HandleKind::kRead && --state.writers == 0;
  if (--state.handles == 0) files_.erase(file);
  return last_writer;
}

void OpenFiles::NoteCachedPages(InodeId file) {
  const MutexLock lock(mutex_);
  State& state = files_.at(file);
  state.has_pages = true;
  state.mtime_is_pinned = false;
}

void OpenFiles::PinMtime(InodeId file) {
  const MutexLock lock(mutex_);
  const auto found = files_.find(file);
  if (found != files_.end()) found->second.mtime_is_pinned = true;
}

bool OpenFiles::IsMtimePinned(InodeId file) {
  const MutexLock lock(mutex_);
  return files_.at(file).mtime_is_pinned;
}

bool OpenFiles::MayHaveDirtyPages(InodeId file) {
  const MutexLock lock(mutex_);
  const auto found = files_.find(file);
  return found != files_.end() && found->second.mappers > 0;
}

void OpenFiles::BeginDirectWrite(InodeId file, uint64_t offset, Bytes data) {
  const MutexLock lock(mutex_);
  State& state = files_.at(file);
  state.direct_offset = offset;
  state.direct_data = data;
}

bool OpenFiles::TryEndDirectWrite(InodeId file, size_t written) {
  const MutexLock lock(mutex_);
  State& state = files_.at(file);
  if (written == 0 || !state.has_pages) {
    state.direct_data = {};
    return true;
  }
  state.direct_copy = AsText(state.direct_data.first(written));
  state.direct_data = AsBytes(state.direct_copy);
  return false;
}

void OpenFiles::EndDirectWrite(InodeId file) {
  const MutexLock lock(mutex_);
  State& state = files_.at(file);
  state.direct_data = {};
  std::string().swap(state.direct_copy);
}

std::optional<OpenFiles::Patch> OpenFiles::DirectWriteWithin(InodeId file, Range range) {
  const MutexLock lock(mutex_);
  const State& state = files_.at(file);
  const uint64_t from = std::max(range.offset, state.direct_offset);
  const uint64_t to = std::min(range.end(), state.direct_offset + state.direct_data.size());
  if (from >= to) return std::nullopt;
  const Bytes part = state.direct_data.subspan(from - state.direct_offset, to - from);
  return Patch{from, std::string(AsText(part))};
}

}  // namespace archivefs
