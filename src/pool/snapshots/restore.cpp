#include "pool/snapshots/restore.h"

#include <sys/stat.h>

#include <cerrno>
#include <unordered_map>

#include "meta/tree/history_reader.h"
#include "pool/posix/create.h"
#include "pool/posix/names.h"
#include "pool/snapshots/compare.h"
#include "pool/snapshots/conflicts.h"
#include "pool/snapshots/directory_map.h"
#include "pool/snapshots/restore_route.h"
#include "pool/snapshots/restore_steps.h"
#include "pool/txn/snapshots.h"
#include "pool/txn/tree_walk.h"

namespace archivefs {
namespace {

// How often a file is tried while users keep changing its place.
constexpr int kMaxRestoreAttempts = 4;
// How many of a file's other names are searched for a hard link that has survived.
constexpr size_t kMaxLinksSearched = 16;

// The directory of the tree in which a walk goes on, or nothing if there is none.
using Descent = std::optional<InodeId>;

bool IsRace(const Error& error) {
  return error.code == Code::kPosix && (error.posix == ESTALE || error.posix == EEXIST);
}

// Walks the source twice with the same decisions. The first pass changes nothing, and collects the
// conflicts, the total size, and the hard links that are there already.
class Restorer {
 public:
  Restorer(MetaStore& meta, const RestoreRoute& route, IfDifferent if_different,
           const RestoreHooks& hooks, const OpContext& op)
      : meta_(meta), route_(route), if_different_(if_different), hooks_(hooks), op_(op) {}

  Result<RestoreReport> Run() {
    TRY(RunPass());
    if (!conflicts_.empty())
      return Fail(Code::kUnavailable, "nothing was restored: {}", conflicts_.Describe());

    total_bytes_ = report_.bytes;
    report_ = {.path = JoinNames(route_.names)};
    is_changing_ = true;
    const Status passed = RunPass();
    TRY(meta_.Commit());
    if (!passed) return Fail("restored only a part; run this again to finish", passed.error());
    if (conflicts_.empty()) return report_;
    return Fail(Code::kUnavailable, "restored all but what was changed meanwhile: {}",
                conflicts_.Describe());
  }

 private:
  struct OpenDirectory {
    Inode source;
    Descent target;
  };

  // --- The walk ---

  Status RunPass() {
    path_.clear();
    if (route_.names.empty()) {
      const Inode root = TRY(meta_.Lock()->inodes.Get(kRootInode));
      return Walk(TRY(Retry([&] { return MergeDirectory(route_.source, root); })));
    }
    std::vector<OpenDirectory> made;
    Descent parent = kRootInode;
    while (parent && path_.size() + 1 < route_.names.size()) {
      path_.push_back(route_.names[path_.size()]);
      parent = TRY(Retry([&] { return ReachParent(*parent, made); }));
    }
    if (is_changing_ && !parent) return {};
    path_ = route_.names;
    TRY(Walk(TRY(Visit(route_.source, parent))));
    for (const OpenDirectory& directory : made) TRY(Leave(directory));
    return {};
  }

  Status Walk(Descent top) {
    TreeWalker walker(meta_);
    std::vector<OpenDirectory> open;
    const auto enter = [&](const Inode& source, Descent target) {
      if (!S_ISDIR(source.mode) || (is_changing_ && !target)) return;
      walker.Enter(source.id);
      open.push_back({source, target});
    };
    enter(route_.source, top);
    while (true) {
      const std::optional<DirectoryEntry> entry = TRY(walker.Next());
      for (; open.size() > walker.depth(); open.pop_back()) TRY(Leave(open.back()));
      if (!entry) return {};
      path_.resize(route_.names.size() + open.size() - 1);
      path_.push_back(entry->name);
      enter(entry->inode, TRY(Visit(entry->inode, open.back().target)));
    }
  }

  Status Leave(OpenDirectory directory) {
    // The flags would keep out what a second run has yet to restore.
    if (!conflicts_.empty()) directory.source.flags = 0;
    if (is_changing_ && TRY(FinishDirectory(meta_, directory.source, *directory.target)))
      AnnounceAttributes(*directory.target);
    return {};
  }

  // Restores `source` under the last name of path_. In the first pass, `parent` may be missing.
  Result<Descent> Visit(const Inode& source, Descent parent) {
    TRY(op_.CheckCancelled());
    op_.ReportProgress(is_changing_ ? "restoring" : "comparing", report_.bytes, total_bytes_);
    if (parent) return Retry([&] { return Merge(source, *parent); });
    Count(source, report_.restored);
    return std::nullopt;
  }

  // Repeats a step that lost a race with a user, and in the end counts that as a conflict.
  Result<Descent> Retry(const std::function<Result<Descent>()>& step) {
    for (int attempt = 0; attempt < kMaxRestoreAttempts; ++attempt) {
      Result<Descent> result = step();
      if (result || !IsRace(result.error())) return result;
      TRY(CheckNotDeleted(*meta_.Lock(), route_.snapshot));
    }
    conflicts_.AddRace(ShownPath());
    return std::nullopt;
  }

  // --- Decisions ---

  // Finds or makes the directory at path_, which is on the way to the source's place.
  Result<Descent> ReachParent(InodeId above, std::vector<OpenDirectory>& made) {
    const Place place = TRY(FindPlace(*meta_.Lock(), above, path_.back()));
    if (place.occupant && S_ISDIR(place.occupant->mode)) return place.occupant->id;
    if (place.occupant) {
      return Fail(Code::kUnavailable, "{} is {}; move it away, or give another path with --to",
                  ShownPath()(),
                  S_ISLNK(place.occupant->mode) ? "a symbolic link, which a restore never follows"
                                                : "not a directory");
    }
    if (!TRY(CheckPlace(place)) || !is_changing_) return std::nullopt;
    if (!route_.is_in_place) {
      const Inode& model = place.directory;
      const Caller owner{.uid = model.uid, .gid = model.gid};
      const Inode directory = TRY(MakeNode(meta_, owner, above, place.name, model.mode));
      TRY(AnnounceEntry(place));
      return directory.id;
    }
    Inode source = route_.parents.at(path_.size() - 1);
    source.flags = 0;  // They would keep out what is restored into this directory later.
    const InodeId directory = TRY(PutCopy(source, place));
    made.push_back({source, directory});
    return directory;
  }

  Result<Descent> Merge(const Inode& source, InodeId parent) {
    const Place place = TRY(FindPlace(*meta_.Lock(), parent, path_.back()));
    if (place.occupant) {
      if (S_ISDIR(source.mode) && S_ISDIR(place.occupant->mode))
        return MergeDirectory(source, *place.occupant);
      const Difference difference = TRY(CompareWithLinks(source, *place.occupant));
      if (!ShouldReplace(difference, if_different_)) return std::nullopt;
    }
    if (!TRY(CheckPlace(place))) return std::nullopt;
    Descent put;
    if (is_changing_)
      put = TRY(source.links > 1 && !S_ISDIR(source.mode) ? PutLink(source, place)
                                                          : PutCopy(source, place));
    Count(source, place.occupant ? report_.replaced : report_.restored);
    return put;
  }

  Result<Descent> MergeDirectory(const Inode& source, const Inode& target) {
    Difference difference = TRY(CompareFiles(meta_, source, target, op_));
    // A directory gets its flags last, so it lacks them after a restore that was interrupted.
    if (difference == Difference::kFlags && target.flags == 0) difference = Difference::kNone;
    const bool is_blank = if_different_ == IfDifferent::kRefuse && TRY(IsMadeForRestore(target));
    if (!ShouldReplace(difference, is_blank ? IfDifferent::kOverwrite : if_different_))
      return target.id;
    if (target.flags != 0) {
      conflicts_.AddObstacle(ShownPath(), Obstacle::kProtectedFile);
      return target.id;
    }
    if (is_changing_) {
      const Status reset = ResetDirectory(meta_, source, target.id);
      AnnounceAttributes(target.id);
      TRY(reset);
    }
    ++report_.replaced;
    return target.id;
  }

  // Whether this is an empty directory that the user has named as the new place of a tree.
  Result<bool> IsMadeForRestore(const Inode& directory) const {
    if (route_.is_in_place || path_.size() != route_.names.size() || directory.id == kRootInode)
      return false;
    return TRY(meta_.Lock()->names.List(directory.id, 0, 1)).empty();
  }

  // Counts a file that is not to be replaced.
  bool ShouldReplace(Difference difference, IfDifferent rule) {
    if (difference == Difference::kNone) {
      ++report_.identical;
    } else if (rule == IfDifferent::kKeep) {
      ++report_.kept;
    } else if (rule == IfDifferent::kRefuse) {
      conflicts_.AddDifference(ShownPath(), difference);
    } else {
      return true;
    }
    return false;
  }

  // Returns whether a file may be put in the place, and notes a conflict if not.
  Result<bool> CheckPlace(const Place& place) {
    const Obstacle obstacle = TRY(FindObstacle(*meta_.Lock(), place));
    if (obstacle != Obstacle::kNone) conflicts_.AddObstacle(ShownPath(), obstacle);
    return obstacle == Obstacle::kNone;
  }

  // --- Hard links ---

  Result<Difference> CompareWithLinks(const Inode& source, const Inode& occupant) {
    const Difference difference = TRY(CompareFiles(meta_, source, occupant, op_));
    if (difference != Difference::kNone || source.links == 1) return difference;
    const InodeId first = linked_.try_emplace(source.id, occupant.id).first->second;
    return first == occupant.id ? Difference::kNone : Difference::kHardLink;
  }

  // Looks for a file that is the same as `source`, under its names outside the restored tree.
  Result<std::optional<InodeId>> FindSurvivingLink(const Inode& source) {
    if (!route_.is_in_place || route_.names.empty()) return std::nullopt;
    std::vector<Name> names =
        TRY(meta_.Lock()->history().NamesOf(IdInTree(source.id), route_.snapshot.epoch));
    names.resize(std::min(names.size(), kMaxLinksSearched));
    for (const Name& name : names) {
      const std::optional<std::string> path = TRY(directories_.PathOf(name));
      if (!path) continue;
      const Result<Inode> file = ResolvePath(meta_, *path);
      if (!file || file->flags != 0 || !IsInTree(file->id)) continue;
      if (TRY(CompareFiles(meta_, source, *file, op_)) == Difference::kNone) return file->id;
    }
    return std::nullopt;
  }

  Result<InodeId> PutLink(const Inode& source, const Place& place) {
    // The file is forgotten while it is in doubt, so that another attempt makes a new one.
    const auto known = linked_.extract(source.id);
    std::optional<InodeId> file = known ? known.mapped() : TRY(FindSurvivingLink(source));
    if (file) {
      TRY(PutInPlace(meta_, source, *file, Naming::kHardLink, place));
      AnnounceAttributes(*file);
      TRY(AnnounceEntry(place));
    } else {
      file = TRY(PutCopy(source, place));
    }
    linked_.emplace(source.id, *file);
    return *file;
  }

  // --- Changes ---

  Result<InodeId> PutCopy(const Inode& source, const Place& place) {
    const OpContext copying{.stop = op_.stop,
                            .progress = [this](std::string_view, uint64_t done, uint64_t) {
                              op_.ReportProgress("restoring", report_.bytes + done, total_bytes_);
                            }};
    const InodeId copy = TRY(CopyAsOrphan(meta_, source, copying));
    if (const Status put = PutInPlace(meta_, source, copy, Naming::kFirstName, place); !put) {
      TRY(PurgeIfOrphan(meta_, copy));
      return Fail(put.error());
    }
    TRY(AnnounceEntry(place));
    return copy;
  }

  Status AnnounceEntry(const Place& place) const {
    std::optional<InodeId> unlinked;
    if (place.occupant) unlinked = place.occupant->id;
    if (!hooks_.entry_changed) return unlinked ? PurgeIfOrphan(meta_, *unlinked) : Status();
    hooks_.entry_changed(place.directory.id, place.name, unlinked);
    return {};
  }

  void AnnounceAttributes(InodeId file) const {
    if (hooks_.attributes_changed) hooks_.attributes_changed(file);
  }

  void Count(const Inode& source, uint64_t& counter) {
    ++counter;
    if (S_ISREG(source.mode)) report_.bytes += std::min(source.size, UINT64_MAX - report_.bytes);
  }

  Conflicts::PathSource ShownPath() const {
    return [this] { return hooks_.show_path(JoinNames(path_)); };
  }

  MetaStore& meta_;
  const RestoreRoute& route_;
  const IfDifferent if_different_;
  const RestoreHooks& hooks_;
  const OpContext& op_;

  bool is_changing_ = false;       // False in the first pass.
  std::vector<std::string> path_;  // In the tree, of the file that the walk has reached.
  // For a file of the snapshot that has several names, the file of the tree that is the same.
  std::unordered_map<InodeId, InodeId> linked_;
  DirectoryMap directories_{meta_, route_.snapshot.number(), kPresentTree};
  Conflicts conflicts_;
  RestoreReport report_;
  uint64_t total_bytes_ = 0;
};

}  // namespace

Result<RestoreReport> Restore(MetaStore& meta, const RestoreRequest& request,
                              const RestoreHooks& hooks, const OpContext& op) {
  TRY(meta.CheckWritable());
  const RestoreRoute route = TRY(FindRestoreRoute(meta, request, hooks));
  Result<RestoreReport> report = Restorer(meta, route, request.if_different, hooks, op).Run();
  if (!report) TRY(CheckNotDeleted(*meta.Lock(), route.snapshot));
  return report;
}

}  // namespace archivefs
