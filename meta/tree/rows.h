// The rows that describe files and their names.
#pragma once

#include <cstdint>
#include <string>
#include <tuple>

#include "base/clock.h"
#include "base/ids.h"

namespace archivefs {

// The bits of Inode::flags. They have the values of FS_IMMUTABLE_FL and FS_APPEND_FL.
inline constexpr uint32_t kImmutableFlag = 0x10;
inline constexpr uint32_t kAppendOnlyFlag = 0x20;

struct Inode {
  InodeId id{};
  uint32_t generation = 0;
  uint32_t mode = 0;
  uint32_t links = 0;  // 0 for an orphan: unlinked, but perhaps still open.
  uint32_t uid = 0;
  uint32_t gid = 0;
  uint64_t device = 0;
  uint64_t size = 0;
  uint64_t stored = 0;  // The bytes that extents cover: the size less the holes.
  Timestamp atime;
  Timestamp mtime;
  Timestamp ctime;
  Timestamp
      btime;  // When it was created. Zero for a file from format 1, which did not record that.
  uint32_t flags = 0;

  static auto Columns(auto& r) {
    return std::tie(r.id, r.generation, r.mode, r.links, r.uid, r.gid, r.device, r.size, r.stored,
                    r.atime.seconds, r.atime.nanos, r.mtime.seconds, r.mtime.nanos, r.ctime.seconds,
                    r.ctime.nanos, r.btime.seconds, r.btime.nanos, r.flags);
  }
};

// The cookies below this are those of "." and "..".
inline constexpr uint64_t kFirstCookie = 3;

struct Name {
  InodeId parent{};
  // Orders a directory by arrival, and is the offset that readdir resumes from. It is never reused.
  uint64_t cookie = 0;
  std::string name;
  InodeId inode{};

  static auto Columns(auto& r) { return std::tie(r.parent, r.cookie, r.name, r.inode); }
};

struct DirectoryEntry {
  uint64_t cookie = 0;
  std::string name;
  Inode inode;

  static auto Columns(auto& r) { return std::tie(r.cookie, r.name, r.inode); }
};

}  // namespace archivefs
