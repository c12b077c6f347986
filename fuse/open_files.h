// Tracks the handles that are open on each file, and what they mean for the kernel's cached pages.
//
// A write-only handle on a file that nobody reads is *direct*: its writes bypass the page cache,
// which is several times faster. If a reader opens the file later, the kernel does not update that
// reader's pages after direct writes, so the daemon must invalidate them (write_handlers.cpp).
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <unordered_map>

#include "base/bytes.h"
#include "base/ids.h"
#include "base/mutex.h"

namespace archivefs {

enum class HandleKind : uint64_t { kRead, kReadWrite, kWrite, kDirect };

// Thread-safe.
class OpenFiles {
 public:
  // `flags` are those of open(2). The kernel must drop the file's pages when it opens a kDirect.
  HandleKind Open(InodeId file, int flags, bool may_be_direct);

  // Returns whether that was the file's last writer.
  bool Release(InodeId file, HandleKind kind);

  // Records that the kernel may have pages of the file. Call it for each read and each cached
  // write. Even a direct handle can cause reads, through posix_fadvise.
  void NoteCachedPages(InodeId file);

  // Call this when the user sets the mtime, before the file's pages are dropped. Until the next
  // NoteCachedPages, any write-back is of stores from before the mtime was set, and must not change
  // it.
  void PinMtime(InodeId file);
  bool IsMtimePinned(InodeId file);

  // Whether a shared mapping could hold stores that the daemon has not seen.
  bool MayHaveDirtyPages(InodeId file);

  // These bracket a direct write, of which the kernel sends one at a time for each file. `data`
  // must stay valid until TryEndDirectWrite. If that returns false, the kernel may have stale
  // pages. A copy of the first `written` bytes is then kept until the caller has dropped those
  // pages and called EndDirectWrite.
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
    uint32_t mappers = 0;  // Read-write handles, through which a writable mapping can be made.
    bool has_pages = false;
    bool mtime_is_pinned = false;
    uint64_t direct_offset = 0;
    Bytes direct_data;
    std::string direct_copy;  // Backs direct_data once the request's own bytes are gone.
  };

  Mutex mutex_;
  std::unordered_map<InodeId, State> files_ GUARDED_BY(mutex_);
};

}  // namespace archivefs
