// The cache directories, seen as one.
#pragma once

#include <functional>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "base/env.h"
#include "base/ids.h"

namespace archivefs {

struct MirrorStatus {
  Path path;
  bool healthy = false;
  std::string problem;
};

// An Env whose paths are relative to the cache directories. A change goes to every healthy one, and
// a sync returns when it has reached them all. Reads come from the first, and File::ReadCopy
// reaches the others. Space gives the figures of the fullest.
//
// A directory that fails is dropped while another still works. The labels of the survivors record
// that, durably, before any further sync returns, so a stale directory is never taken for a current
// one. kNoSpace from a write is passed on and drops nothing. The last directory's errors are passed
// on too.
//
// "." and "" name the directories themselves. A file that a crash left in only some of them exists:
// the first change to it restores the other copies. Its size is that of its longest copy.
class Mirror : public Env {
 public:
  // Labels the directories for a pool, making them if their parents exist. Leaves other files
  // alone. kInvalid if one belongs to a pool already. A damaged label is replaced; Owner reports it
  // as kCorrupt.
  static Status Format(Env& env, std::span<const Path> directories, const PoolId& pool);

  // The pool that a directory is labelled for. kNotFound if none.
  static Result<PoolId> Owner(Env& env, const Path& directory);

  struct Options {
    // Files that change in place. A crash can leave their copies different, so Open makes them the
    // same as the first current directory's, present or absent, and syncs them.
    std::vector<Path> reconcile;
    // If set, the copy that scores highest is the one to keep, and the first only among equals.
    std::function<uint64_t(File&)> score;
    // Also fill directories that have no label. Without this they count as missing, since an empty
    // directory may be the bare mount point of an absent disk.
    bool adopt_unlabelled = false;
    // Called, with no lock held, after a directory is dropped.
    // It runs inside the file operation that failed, so it must only signal. Load never calls it.
    std::function<void()> on_failure;
    // The files, and the directories of files, that a refill copies. It touches nothing else.
    std::vector<Path> contents;
    // A Reserve's file. A directory that is too full to be reconciled borrows space from its own.
    Path ballast;
  };

  // Locks the directories (kBusy if another process has them) and refills stale ones from a current
  // one. kNotFound if none has a label. Refuses a directory of another pool, and two that each went
  // on without the other. Writes nothing when all is well.
  static Result<std::unique_ptr<Mirror>> Load(Env& env, std::span<const Path> directories,
                                              Options options);

  virtual const PoolId& pool() const = 0;
  virtual std::vector<MirrorStatus> Directories() const = 0;

  // Drops directories that have been removed, unmounted or emptied: writes to files that are
  // already open would not notice. Cheap. Fails if that leaves none.
  virtual Status Probe() = 0;
};

}  // namespace archivefs
