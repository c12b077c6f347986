// A file system in memory that can lose power, fill up and fail.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "base/env.h"

namespace archivefs {

// Thread-safe. The same seed and calls give the same results. At first there is only "/", on a
// device of 1 TiB. Files are sparse, and take space in pages of 4 KiB; names take none.
//
// As on a real disk, a file's bytes and size are durable only after File::Sync, and its name only
// after SyncDirectory of its parent. The same goes for a directory's own name.
class FakeEnv : public Env {
 public:
  enum class Op {
    kOpen,  // Mutating if its mode is kCreate or kReplace.
    kRead,
    kSize,
    kList,
    kStat,
    kSpace,
    // Mutating:
    kWrite,
    kTruncate,
    kAllocate,
    kSync,
    kSyncDirectory,
    kRemove,
    kRename,
    kMakeDirectory,
    kLock,
  };

  // Hooks run on the caller's thread with no lock held, so they may block or use this FakeEnv. They
  // get the path with which a file was opened, and the old path of a rename.
  using Fault = std::function<std::optional<Error>(Op, const Path&)>;
  using SyncFilter = std::function<bool(Op, const Path&)>;

  enum class Unsynced {
    // Each write is kept, dropped or torn at 512-byte sectors. Each change of size and each made,
    // renamed or removed name is kept or lost, whatever became of the others.
    kRandom,
    kDropped,
  };

  explicit FakeEnv(uint64_t seed = 0);
  ~FakeEnv() override;

  Result<std::unique_ptr<File>> Open(const Path& path, OpenMode mode) override;
  Status Remove(const Path& path) override;
  Status Rename(const Path& from, const Path& to) override;
  Status MakeDirectory(const Path& path) override;
  Status SyncDirectory(const Path& path) override;
  Result<std::vector<std::string>> List(const Path& path) override;
  Result<FileInfo> Stat(const Path& path) override;
  Result<SpaceInfo> Space(const Path& path) override;
  Result<std::unique_ptr<FileLock>> Lock(const Path& path) override;

  // Faults.

  // Cuts the power and brings it back. Locks are released, and older handles fail with kIo.
  void PowerCut(Unsynced unsynced = Unsynced::kRandom);

  // The same, except that what was unsynced is still there, and still unsynced.
  void KillProcess();

  // The n-th mutating call from now, counting from 1, does nothing and fails with kIo. So does
  // every call after it, until PowerCut or KillProcess.
  void CutPowerAfter(uint64_t n);
  bool PowerIsOff() const;

  // Asked before each call. Given an error, the call does nothing and returns it. Null ends this.
  void SetFault(Fault fault);

  // A Sync or SyncDirectory for which `skip` is true does nothing, and succeeds.
  void SkipSyncs(SyncFilter skip);

  // As on ZFS, File::Allocate at or below `under` then only checks for room, and takes none.
  void AllocateSparsely(const Path& under);

  // The test's own hands. These are durable at once, are not counted, and meet no fault. A path
  // that makes no sense throws, which fails the test.

  void MakeDirectories(const Path& path);

  // Makes the directory if needed, as a file system of its own. For one that is already, changes
  // its capacity. The device goes along when the directory is renamed, copied or removed.
  void AddDevice(const Path& path, uint64_t capacity);

  // Gives the device of `path` a fixed number of inodes, of which `count` are free.
  void SetFreeInodes(const Path& path, uint64_t count);

  void FlipBit(const Path& path, uint64_t offset, unsigned bit = 0);

  // A tree may be a single file. Open handles stay usable. What is at `to` is replaced.
  void RemoveTree(const Path& path);  // It need not exist.
  void CopyTree(const Path& from, const Path& to);
  void RenameTree(const Path& from, const Path& to);

  // The regular files at or below a path, sorted; none if it is absent.
  std::vector<Path> Files(const Path& under) const;

  // Counts for the paths at or below `under`, failed calls included. File::Advise is not a call.
  uint64_t Calls(const Path& under = "/") const;
  uint64_t MutatingCalls(const Path& under = "/") const;
  uint64_t OpenHandles(const Path& under = "/") const;  // Files and locks, since the last cut.

 private:
  struct State;
  class Handle;
  class HeldLock;

  const std::shared_ptr<State> state_;  // Shared with handles, which may outlive this.
};

}  // namespace archivefs
