// The cache directories, seen as one.
#pragma once

#include <functional>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "base/env.h"
#include "base/ids.h"
#include "cache/deadlines/mirror_deadlines.h"
#include "cache/mirror_status.h"

namespace archivefs {

class FileTracker;
class Membership;

// An Env whose paths are relative to the cache directories. A change goes to every healthy one, and
// a sync returns when it has reached them all. Reads come from the first, or from another once that
// has been quicker. File::ReadCopy reaches each of them. Space gives the figures of the fullest.
//
// A directory that fails is dropped while another still works. The labels of the survivors record
// that, durably, before any further sync returns, so a stale directory is never taken for a current
// one. kNoSpace from a write is passed on and drops nothing. The last directory's errors are passed
// on too. A directory that hangs or crawls while another answers is dropped in the same way.
//
// "." and "" name the directories themselves. A file that a crash left in only some of them exists:
// the first change to it restores the other copies. Its size is that of its longest copy.
//
// A MirrorChanger adds and removes directories while the Mirror and its files are in use.
class Mirror final : public Env {
 public:
  // Labels the directories for a pool, making them if their parents exist. Leaves other files
  // alone. kInvalid if one belongs to a pool already. A damaged label is replaced; Owner reports it
  // as kCorrupt.
  static Status Format(Env& env, std::span<const Path> directories, const PoolId& pool);

  // The pool that a directory is labelled for. kNotFound if none.
  static Result<PoolId> Owner(Env& env, const Path& directory);

  struct Options {
    // Files that change in place. A crash can leave their copies different, so Load makes them the
    // same as the first current directory's, present or absent, and syncs them.
    std::vector<Path> reconcile;
    // If set, Load keeps the copy with the highest score instead, and the first of equal ones.
    std::function<uint64_t(File&)> score;
    // Also fill directories that have no label. Without this they count as missing, since an empty
    // directory may be the bare mount point of an absent disk.
    bool adopt_unlabelled = false;
    // Called, with no lock held, after a directory is dropped.
    // It runs inside the file operation that failed, so it must only signal. Load never calls it.
    std::function<void()> on_failure;
    // The files, and the directories of files, that a refill copies. It touches nothing else.
    std::vector<Path> contents;
    // The pool's other files and directories of files. They are not copied, but are removed from a
    // directory that joins or leaves.
    std::vector<Path> others;
    // The ballast file of a Reserve. A directory that is too full to be reconciled takes the space
    // from its copy of this file.
    Path ballast;
    MirrorDeadlines deadlines;
  };

  // Locks the directories (kBusy if another process has them) and refills stale ones from a current
  // one. kNotFound if none has a label. Refuses a directory of another pool, and two that each went
  // on without the other. Writes nothing when all is well. `env` must outlive abandoned calls.
  static Result<std::unique_ptr<Mirror>> Load(Env& env, std::span<const Path> directories,
                                              Options options);

  ~Mirror() override;

  const PoolId& pool() const;
  std::vector<MirrorStatus> Directories() const;

  // Drops directories that have been removed, unmounted or emptied: writes to files that are
  // already open would not notice. Cheap. Fails if that leaves none.
  Status Probe();

  Result<std::unique_ptr<File>> Open(const Path& path, OpenMode mode) override;
  Status Remove(const Path& path) override;
  Status Rename(const Path& from, const Path& to) override;
  Status MakeDirectory(const Path& path) override;
  Status SyncDirectory(const Path& path) override;
  Result<std::vector<std::string>> List(const Path& path) override;
  Result<FileInfo> Stat(const Path& path) override;
  Result<SpaceInfo> Space(const Path& path) override;
  Result<std::unique_ptr<FileLock>> Lock(const Path& path) override;

 private:
  friend class MirrorChanger;

  Mirror(std::unique_ptr<Membership> members, Options options);

  const std::unique_ptr<Membership> members_;
  const Options options_;
  const std::unique_ptr<FileTracker> files_;
};

}  // namespace archivefs
