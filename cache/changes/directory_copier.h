#pragma once

#include <cstdint>
#include <functional>
#include <set>
#include <span>

#include "base/env.h"
#include "cache/membership.h"
#include "cache/tracking/file_tracker.h"

namespace archivefs {

// Is told how many bytes have been copied, of how many so far. A failure ends the copying.
using CopyProgress = std::function<Status(uint64_t done, uint64_t total)>;

// Copies a Mirror's files to another directory while they are in use. Each pass copies what has
// changed since the one before, syncs it, and reads it back. It takes no lock, and its reads do not
// pass the gate, so it is only for the thread that closes the gate. Only one may exist at a time.
class DirectoryCopier {
 public:
  // `env` reaches `target`. The file `ballast` is made anew, and not copied.
  DirectoryCopier(Membership& source, FileTracker& files, Env& env, Path target, Path ballast);
  DirectoryCopier(const DirectoryCopier&) = delete;
  ~DirectoryCopier() { files_.changes().Stop(); }

  // Makes the next pass copy the open files, and these files and directories of files of `mirror`.
  Status Include(Env& mirror, std::span<const Path> contents);

  // Makes passes until so little is left that users can wait for it.
  Status CatchUp(const CopyProgress& progress);

  // Makes the last pass. The target then durably holds all that the source does.
  Status Finish(const CallGate::Closure& closed);

 private:
  struct Transfer;

  Status CopyChanges(const CopyProgress& progress);
  Status CopyFile(const Path& path, FileChanges changes, const CopyProgress& progress);
  Status CopyRange(Transfer& transfer, Range range, bool is_blank, const CopyProgress& progress);
  Status ReadSource(Transfer& transfer, uint64_t offset, MutableBytes out);
  Status SyncAndReadBack(Transfer& transfer);

  Membership& source_;
  FileTracker& files_;
  Env& env_;
  const Path target_;
  const Path ballast_;
  const Buffer buffer_;
  std::set<Path> copied_;  // The files that the target has.
  bool has_begun_ = false;
  uint64_t done_ = 0;
  uint64_t total_ = 0;
  uint64_t unreadable_pages_ = 0;
};

}  // namespace archivefs
