// Lets SQLite commit and checkpoint in memory, and does the I/O afterwards.
#pragma once

#include <cstdint>
#include <list>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <variant>

#include "base/env.h"
#include "base/mutex.h"

namespace archivefs {

class FrozenFile;

// A page in the WAL file.
struct WalPage {
  uint64_t offset = 0;
  uint32_t checksum = 0;
};

// The writes, truncations and syncs that one connection has asked for and that are not done yet.
// They reach the files in the order in which they were asked for, so a crash leaves only what it
// could have left without the queue. Reads see the files as they will be.
//
// At first the queue only joins adjacent writes, and a sync returns when it is done. After Defer,
// nothing reaches a file until it is released and flushed.
//
// Flush may run on one thread while another uses the connection. After a failure nothing more is
// written, and reads still work.
class WriteQueue {
 public:
  explicit WriteQueue(Env& env) : env_(env) {}

  // Makes Open give `file` for `name`, in place of the file that the Env has.
  void Substitute(const std::string& name, std::shared_ptr<File> file);

  // The file must not outlive the queue.
  Result<std::unique_ptr<File>> Open(const std::string& name, OpenMode mode);
  Status Remove(const std::string& name);

  void Defer();
  bool is_deferring() const;

  // Ends Defer and flushes everything. Returns false, and changes nothing, if something was
  // released and never flushed: whatever that had to wait for may not have happened.
  bool StopDeferring();

  // Lets the next Flush do all that is in the queue now.
  void Release();
  Status Flush();

  // Releases and flushes everything, unless the queue is deferring.
  Status FlushUnlessDeferring();

  // Has Flush save each page in `frozen`, for as long as that exists, before it changes the page in
  // the catalog's main file. This must not overlap a Flush.
  void SavePagesIn(std::weak_ptr<FrozenFile> frozen) { frozen_ = std::move(frozen); }

  // The bytes written since the last Release.
  uint64_t unreleased_bytes() const;

  // Queues a write of `page` to `offset` in the catalog's main file, without reading the page.
  void CopyFromWal(uint64_t offset, WalPage page);

  // Drops what is queued, none of which may be released. Queues in its place an atomic replacement
  // of the catalog by the `size` bytes of the main file `source`, which leaves the WAL empty. The
  // WAL file must hold no frames.
  void ReplaceCatalog(std::unique_ptr<File> source, uint64_t size);

 private:
  class QueuedFile;

  struct Target {
    std::shared_ptr<File> file;
    bool name_is_durable = false;
    bool is_catalog = false;  // Whether it is the catalog's main file.
  };

  using Piece = std::variant<std::string, WalPage>;

  // One piece of work on one file.
  struct Step {
    enum Kind { kWrite, kTruncate, kSync, kReplace };

    Kind kind = kWrite;
    std::shared_ptr<Target> target;
    std::map<uint64_t, Piece> pieces;  // For kWrite, by offset. They do not overlap.
    uint64_t size = 0;                 // For kTruncate and kReplace.
    std::shared_ptr<Target> wal;       // For kReplace, and for pieces that are a WalPage.
    std::unique_ptr<File> source;      // For kReplace.
  };
  using Steps = std::list<Step>;

  // A read of one file. `copy` chooses among its mirrors.
  struct Lookup {
    const Target& target;
    std::optional<size_t> copy;
  };

  static uint64_t SizeOf(const Piece& piece);

  Step& AddPiece(const std::shared_ptr<Target>& target, uint64_t offset, Piece piece)
      REQUIRES(mutex_);
  uint64_t SizeAfterSteps(const Target& target, uint64_t size) const REQUIRES(mutex_);

  // These read what the files hold once the steps before `end`, or up to `step`, are done.
  Result<size_t> ReadBefore(Steps::const_iterator end, const Lookup& lookup, uint64_t offset,
                            MutableBytes out) const REQUIRES(mutex_);
  Result<size_t> ReadAfterWrite(Steps::const_iterator step, const Lookup& lookup, uint64_t offset,
                                MutableBytes out) const REQUIRES(mutex_);
  Status ReadWalPage(Steps::const_iterator step, const WalPage& page, MutableBytes out) const
      REQUIRES(mutex_);

  Status Perform(const Step& step);
  Status Sync(Target& target);
  void SaveFrozenPages(const Step& step);
  static Status WritePieces(const Step& step);

  Env& env_;
  // Only the connection's thread uses this. A file stays open while a step refers to it.
  std::map<std::string, std::weak_ptr<Target>> targets_;
  std::shared_ptr<Target> substitute_;
  std::weak_ptr<FrozenFile> frozen_;

  mutable Mutex mutex_;  // Never held during a write or a sync.
  Steps steps_ GUARDED_BY(mutex_);
  size_t released_ GUARDED_BY(mutex_) = 0;  // This many of the first steps, which never change.
  uint64_t unreleased_bytes_ GUARDED_BY(mutex_) = 0;
  bool is_deferring_ GUARDED_BY(mutex_) = false;
  Status outcome_ GUARDED_BY(mutex_);
};

}  // namespace archivefs
