#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "cache/changes/directory_copier.h"
#include "cache/mirror.h"

namespace archivefs {

// Adds a directory to a Mirror that is in use, or takes one out (docs/internals/format.md has the
// order of writes). Calls on that directory have deadlines. It is not thread-safe, and a Mirror may
// have only one at a time. Other threads' calls wait only during Join and Leave.
class MirrorChanger {
 public:
  MirrorChanger(Mirror& mirror, Path path);
  MirrorChanger(const MirrorChanger&) = delete;
  ~MirrorChanger();

  // Reaches the directory, with deadlines.
  Env& env() const { return newcomer_.device->env(); }

  // --- Adding a directory, or refilling one that was dropped ---

  // Returns whether the directory holds an outdated or partial copy of this pool's files. Fails if
  // filling it would destroy anything else, or if it is in use. Changes nothing.
  Result<bool> Inspect();

  // Its file system, on which the files that filling it replaces count as available.
  Result<SpaceInfo> MeasureSpace();

  // Makes and locks the directory, durably labels it as incomplete, and empties it.
  Status BeginFill();
  // Copies files until little is left to copy. It may be called again before Join.
  Status CatchUp(const CopyProgress& progress) { return copier_->CatchUp(progress); }
  // Copies the rest, and makes the directory current.
  Status Join();
  // Undoes what it can after a failure of those three. A dropped directory stays partly filled.
  void AbandonFill();

  // --- Removing a directory ---

  Status CheckCanLeave();
  // Stops using the directory, closes its files, and durably takes it off the others' labels.
  // `commit` runs first, when no directory can be dropped any more, and must not use the Mirror.
  // Nothing changes if that fails.
  Status Leave(const std::function<Status()>& commit);
  // Removes the pool's files from a directory that is out of use, the label last.
  Status Erase();

 private:
  std::optional<size_t> FindMember() const;
  Result<size_t> ChooseIndex() const;
  std::vector<Path> OwnNames() const;
  Status CheckNotHung();
  Status CheckLabel(const CacheLabel& label) const;
  Status CheckNothingInTheWay();
  void Release(size_t member, const CallGate::Closure& closed);
  Status LockAndEmpty();

  Mirror& mirror_;
  Membership& members_;
  FileTracker& files_;
  const Path path_;
  const bool was_member_;
  Member newcomer_;
  std::unique_ptr<DirectoryCopier> copier_;
  bool made_directory_ = false;
};

}  // namespace archivefs
