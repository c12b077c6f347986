#include "pool/recovery/rollback.h"

#include <sys/stat.h>

#include <ctime>
#include <map>

#include "base/range_set.h"
#include "pool/posix/limits.h"

namespace archivefs {
namespace {

constexpr std::string_view kPartialSuffix = ".partial";

using LostBytes = std::map<BlobId, RangeSet>;

// The parts of an extent whose bytes are not lost.
std::vector<Extent> ReadableParts(const Extent& extent, const LostBytes& lost) {
  const auto ranges = lost.find(extent.blob);
  if (ranges == lost.end()) return {extent};
  std::vector<Extent> parts;
  for (const Range& range : RangeSet{extent.in_blob()}.Without(ranges->second)) {
    parts.push_back(extent.ClipInBlob(range));
  }
  return parts;
}

Result<std::optional<NewerFile>> ReadNewerFile(const Catalog& catalog, InodeId id,
                                               const LostBytes& lost) {
  std::optional<std::string> path = TRY(catalog.names.PathOf(id));
  if (!path) return std::nullopt;  // It was deleted, and was only still open.
  NewerFile file{std::move(*path)};
  file.inode = TRY(catalog.inodes.Get(id));
  uint64_t readable = 0;
  for (const Extent& extent : TRY(catalog.extents.Within(id, kWholeFile))) {
    for (const Extent& part : ReadableParts(extent, lost)) {
      readable += part.length;
      file.extents.push_back(part);
    }
  }
  file.whole = std::exchange(file.inode.stored, readable) == readable;
  for (const std::string& name : TRY(catalog.inodes.XattrNames(id))) {
    file.xattrs.emplace_back(name, TRY(catalog.inodes.FindXattr(id, name)).value_or(""));
  }
  return file;
}

// Both lists are in order of epoch.
std::vector<std::string> NamesOnlyIn(const std::vector<Snapshot>& these,
                                     const std::vector<Snapshot>& others) {
  std::vector<std::string> names;
  for (const Snapshot& snapshot : these) {
    if (!std::ranges::binary_search(others, snapshot.epoch, {}, &Snapshot::epoch))
      names.push_back(snapshot.name);
  }
  return names;
}

// Builds the directory of salvaged files.
class SalvageTree {
 public:
  SalvageTree(Catalog& catalog, Timestamp now) : catalog_(catalog), now_(now) {}

  // Returns the directory's name. The root keeps its times, since it is part of the restored tree.
  Result<std::string> MakeTop(int64_t time) {
    const time_t seconds = time;
    tm parts{};
    gmtime_r(&seconds, &parts);
    std::array<char, 64> text{};
    strftime(text.data(), text.size(), "archivefs-salvage-%Y%m%d-%H%M%S", &parts);
    const std::string name = TRY(UnusedName(kRootInode, text.data(), ""));
    top_ = TRY(MakeDirectory(kRootInode, name));
    return name;
  }

  Status Add(const NewerFile& file) {
    InodeId directory = top_;
    std::string_view rest = std::string_view(file.path).substr(1);
    for (size_t slash = rest.find('/'); slash != std::string_view::npos; slash = rest.find('/')) {
      const auto [entry, is_new] =
          directories_.try_emplace({directory, std::string(rest.substr(0, slash))});
      if (is_new) {
        const std::string name = TRY(UnusedName(directory, entry->first.second, ""));
        entry->second = TRY(MakeDirectory(directory, name));
      }
      directory = entry->second;
      rest.remove_prefix(slash + 1);
    }

    Inode inode = file.inode;
    inode.links = 1;
    if (!file.whole) inode.mtime = {};  // No tool may take it for a good copy.
    const std::string name = TRY(UnusedName(directory, rest, file.whole ? "" : kPartialSuffix));
    const InodeId id = TRY(Insert(directory, name, inode));
    for (Extent extent : file.extents) {
      extent.inode = id;
      TRY(catalog_.extents.Share(extent));
    }
    for (const auto& [key, value] : file.xattrs) TRY(catalog_.inodes.SetXattr(id, key, value));
    return {};
  }

 private:
  Result<std::string> UnusedName(InodeId directory, std::string_view stem,
                                 std::string_view suffix) {
    for (uint64_t number = 0;; ++number) {
      const std::string end =
          fmt::format("{}{}", number == 0 ? "" : fmt::format("-{}", number), suffix);
      const std::string name = std::string(stem.substr(0, kMaxNameLength - end.size())) + end;
      if (!TRY(catalog_.names.Find(directory, name))) return name;
    }
  }

  // Only the root's owner may enter, because the permissions of the files' own directories are
  // gone.
  Result<InodeId> MakeDirectory(InodeId parent_id, const std::string& name) {
    Inode parent = TRY(catalog_.inodes.Get(parent_id));
    ++parent.links;
    TRY(catalog_.inodes.Update(parent));
    return Insert(parent_id, name,
                  {.mode = S_IFDIR | S_IRWXU,
                   .links = 2,
                   .uid = parent.uid,
                   .gid = parent.gid,
                   .atime = now_,
                   .mtime = now_});
  }

  Result<InodeId> Insert(InodeId directory, const std::string& name, Inode inode) {
    inode.id = catalog_.NewInodeIdWhileOffline();
    inode.generation = catalog_.state().generation;
    inode.ctime = inode.btime = now_;
    inode.flags = 0;
    TRY(catalog_.inodes.Insert(inode));
    TRY(catalog_.names.Insert(directory, name, inode.id));
    return inode.id;
  }

  Catalog& catalog_;
  const Timestamp now_;
  InodeId top_{};
  std::map<std::pair<InodeId, std::string>, InodeId> directories_;
};

}  // namespace

Result<std::optional<Rollback>> RollBackIfLogIsLost(Catalog& catalog) {
  LostBytes lost;
  for (const Loss& loss : TRY(catalog.blobs.Losses())) lost[loss.blob].Add(loss.range);
  std::set<BlobId> damaged_in_log;
  for (const Blob& blob : TRY(catalog.blobs.Logged())) {
    if (lost.contains(blob.id)) damaged_in_log.insert(blob.id);
  }
  if (damaged_in_log.empty()) return std::nullopt;

  Rollback rollback{catalog.snapshots.recovery_point(), catalog.state().committed};
  const auto is_lost_with_log = [&](const Extent& extent) {
    return damaged_in_log.contains(extent.blob) &&
           lost.at(extent.blob).BytesWithin(extent.in_blob()) > 0;
  };
  bool newer_bytes_are_lost = std::ranges::any_of(
      TRY(catalog.extents.RetainedBornAfter(rollback.point.epoch)), is_lost_with_log);
  std::set<InodeId> with_newer_bytes;
  for (const Extent& extent : TRY(catalog.extents.BornAfter(rollback.point.epoch))) {
    newer_bytes_are_lost |= is_lost_with_log(extent);
    if (!ReadableParts(extent, lost).empty()) with_newer_bytes.insert(extent.inode);
  }
  if (!newer_bytes_are_lost) return std::nullopt;

  for (const InodeId id : with_newer_bytes) {
    std::optional<NewerFile> file = TRY(ReadNewerFile(catalog, id, lost));
    if (file) rollback.newer_files.push_back(std::move(*file));
  }
  const std::vector<Snapshot> before = catalog.snapshots.AllNamed();
  TRY(catalog.RollBackToRecoveryPoint());
  const std::vector<Snapshot> after = catalog.snapshots.AllNamed();
  rollback.snapshots = {NamesOnlyIn(before, after), NamesOnlyIn(after, before)};
  return rollback;
}

Status MakeLastCommitRecoveryPoint(Catalog& catalog) {
  if (catalog.blobs.logged_bytes() > 0 || !catalog.snapshots.changed_since_recovery_point()) {
    return {};
  }
  if (const std::optional<Snapshot> pending = catalog.snapshots.Find(SnapshotKind::kPending)) {
    TRY(catalog.snapshots.Release(pending->epoch));
  }
  // The next mount purges the history of the released snapshots.
  const Snapshot last = TRY(catalog.TakeSnapshot({.time = catalog.state().committed}));
  TRY(catalog.snapshots.MakeRecoveryPoint(last.epoch, Backup::kLazy));
  return catalog.MarkRecoveryPointSaved();
}

Result<Salvage> SalvageNewerFiles(Catalog& catalog, const Rollback& rollback, Timestamp now) {
  Salvage salvage;
  if (rollback.newer_files.empty()) return salvage;
  SalvageTree tree(catalog, now);
  salvage.directory = "/" + TRY(tree.MakeTop(rollback.last_commit_time));
  for (const NewerFile& file : rollback.newer_files) {
    TRY(tree.Add(file));
    ++(file.whole ? salvage.whole_files : salvage.partial_files);
  }
  return salvage;
}

}  // namespace archivefs
