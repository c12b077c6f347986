// The handles that are open on each file, and what they mean for the kernel's cached pages.
//
// A write-only handle on a file that nobody reads is direct: its writes go round the page cache,
// which is several times faster. If a reader comes after all, the kernel does not keep that
// reader's pages in step with the direct writes, so the daemon must (write_handlers.cpp).
#pragma once

#include <cstdint>
#include <mutex>
#include <optional>
#include <string>
#include <unordered_map>

#include "base/bytes.h"
#include "base/ids.h"

namespace archivefs {

enum class HandleKind : uint64_t { kRead, kReadWrite, kWrite, kDirect };

// Thread-safe.
class OpenFiles {
 public:
  // `flags` are those of open(2). The kernel must drop the file's pages when it opens a kDirect.
  HandleKind Open(InodeId file, int flags, bool may_be_direct);

  // Returns whether that was the file's last writer.
  bool Release(InodeId file, HandleKind kind);

  // For each read and each cached write. posix_fadvise reads even through a direct handle.
  void NoteCachedPages(InodeId file);

  // For when the user sets the mtime, before the file's pages are dropped. Until the kernel has
  // pages again, any write-back is of stores from before, and must leave that time alone.
  void PinMtime(InodeId file);
  bool IsMtimePinned(InodeId file);

  // Whether a shared mapping could hold stores that the daemon has not seen.
  bool MayHaveDirtyPages(InodeId file);

  // Around a direct write; the kernel sends one at a time for each file. `data` must last until
  // TryEndDirectWrite. If that returns false the kernel may have stale pages, and the first
  // `written` bytes are kept until they have been dropped and EndDirectWrite is called.
  void BeginDirectWrite(InodeId file, uint64_t offset, Bytes data);
  bool TryEndDirectWrite(InodeId file, size_t written);
  void EndDirectWrite(InodeId file);

  // The part of a direct write in progress that lies within `range`.
  struct Patch {
    uint64_t offset = 0;
    std::string data;
  };
  std::optional<Patch> DirectWriteWithin(InodeId file, Range range);

 private:
  struct State {
    uint32_t handles = 0;
    uint32_t cached_handles = 0;
    uint32_t writers = 0;
    uint32_t mappers = 0;
    bool has_pages = false;
    bool mtime_is_pinned = false;
    uint64_t direct_offset = 0;
    Bytes direct_data;
    std::string direct_copy;  // Backs direct_data once the request's own bytes are gone.
  };

  std::mutex mutex_;
  std::unordered_map<InodeId, State> files_;
};

}  // namespace archivefs
