#include "pool/recovery/extraction.h"

#include <sys/stat.h>

#include <algorithm>
#include <cerrno>
#include <functional>
#include <memory>
#include <optional>

#include "config/paths.h"
#include "pool/ondisk/blob_shards.h"
#include "pool/txn/tree_walk.h"

namespace archivefs {
namespace {

constexpr uint64_t kExtractChunk = 8 * kMiB;

// A name of this length leaves room for an inode number and ".damaged" within NAME_MAX.
constexpr size_t kMaxDamagedStem = 220;

}  // namespace

Extraction::Extraction(const Catalog& catalog, DiskScan& scan, OutputTree& tree,
                       const OpContext& op, ExtractedFiles& report)
    : catalog_(catalog),
      scan_(scan),
      tree_(tree),
      op_(op),
      report_(report),
      buffer_(kExtractChunk) {}

void Extraction::NoteError(const std::string& path, const Error& error) {
  report_.errors.push_back(fmt::format("{}: {}", path, error.message));
}

template <typename Where>
void Extraction::NoteRefused(const Where& where, const OutputTree::Refused& refused) {
  if (refused.any) ++report_.attributes_refused;
  if (!refused.xattr) return;
  report_.warnings.push_back(fmt::format("{} was extracted without its attribute {}",
                                         tree_.PathOf(where), *refused.xattr));
}

Status Extraction::Plan(InodeId root, const std::vector<std::string>& paths) {
  const Inode top = TRY(catalog_.inodes.Get(root));
  directories_.push_back({top, paths.empty()});
  entered_.insert(root);
  for (const std::string& path : paths) TRY(Choose(path));
  for (OutputTree::Directory directory = 0; directory < directories_.size(); ++directory) {
    Status planned = PlanDirectory(directory);
    if (planned.Is(Code::kCancelled)) return planned;
    if (!planned) NoteError(tree_.PathOf(directory) + " cannot be listed in full", planned.error());
  }
  return {};
}

Status Extraction::Choose(const std::string& path) {
  InodeId at = directories_.front().inode.id;
  bool* whole = &directories_.front().whole;
  const Path relative = NormalPath(path, "/").relative_path();
  for (const Path& part : relative) {
    const std::optional<Name> entry = TRY(catalog_.names.Find(at, part.string()));
    if (!entry) {
      const char* const tree = IsInTree(directories_.front().inode.id) ? "pool" : "snapshot";
      return Fail(Code::kInvalid, "the {0} has no {1}; give a path from the {0}'s root", tree,
                  path);
    }
    whole = &chosen_[{at, entry->name}];
    at = entry->inode;
  }
  *whole = true;
  return {};
}

Status Extraction::PlanDirectory(OutputTree::Directory directory) {
  const PendingDirectory& parent = directories_[directory];
  const auto plan = [&](const std::string& name, const Inode& inode, bool whole) {
    const OutputTree::Place place{directory, name};
    const Status planned = PlanEntry(place, inode, whole);
    if (!planned) NoteError(tree_.PathOf(place), planned.error());
  };
  TreeWalker walker(catalog_);
  walker.Enter(parent.inode.id);
  while (const std::optional<DirectoryEntry> entry = TRY(walker.Next())) {
    TRY(op_.CheckCancelled());
    const auto chosen = chosen_.find({parent.inode.id, entry->name});
    if (parent.whole || chosen != chosen_.end())
      plan(entry->name, entry->inode, parent.whole || chosen->second);
  }
  if (parent.inode.id != kRootInode) return {};

  // The root does not list the way to the snapshots, which is taken only if a path names it.
  const std::optional<Name> hidden = TRY(catalog_.names.FindByInode(kHiddenDirectory));
  const auto chosen = hidden ? chosen_.find({kRootInode, hidden->name}) : chosen_.end();
  if (chosen != chosen_.end())
    plan(chosen->first.second, TRY(catalog_.inodes.Get(kHiddenDirectory)), chosen->second);
  return {};
}

Status Extraction::PlanEntry(const OutputTree::Place& place, const Inode& inode, bool whole) {
  if (S_ISDIR(inode.mode)) {
    if (entered_.contains(inode.id))
      return Fail(Code::kCorrupt, "the directory has another name already");
    const Result<OutputTree::Directory> made = tree_.MakeDirectory(place);
    if (!made) return Fail("the directory is left out, with all that is in it", made.error());
    entered_.insert(inode.id);
    directories_.push_back({inode, whole});
    if (inode.id == kHiddenDirectory || inode.id == kSnapshotsDirectory) {
      // In the pool these are root's and read-only, which would make the copy awkward to remove.
      const Inode& top = directories_.front().inode;
      Inode& copy = directories_.back().inode;
      copy.mode = top.mode;
      copy.uid = top.uid;
      copy.gid = top.gid;
    }
    return {};
  }
  if (const auto known = files_.find(inode.id); known != files_.end()) {
    known->second.places.push_back(place);
    return {};
  }
  PendingFile file{.inode = inode, .places = {place}};
  if (S_ISREG(inode.mode)) {
    for (const Extent& extent : TRY(catalog_.extents.Within(inode.id, kWholeFile))) {
      file.pending += extent.length;
      extents_[extent.blob].push_back(extent);
    }
    file.lost = SaturatingSub(inode.stored, file.pending);  // A missing extent is not a hole.
  }
  total_ += file.pending;
  files_.emplace(inode.id, std::move(file));
  return {};
}

Status Extraction::CopyFiles(GroupId awake) {
  for (auto& [id, file] : files_) {
    TRY(op_.CheckCancelled());
    if (file.pending == 0) Finish(file);
  }
  // The group that is awake already sorts first.
  std::map<std::pair<bool, GroupId>, std::vector<Blob>> groups;
  for (auto& [id, extents] : extents_) {
    std::ranges::sort(extents, {}, &Extent::blob_start);
    const std::optional<Blob> blob = catalog_.blobs.Find(id).value_or(std::nullopt);
    if (blob && blob->cold()) groups[{blob->group != awake, blob->group}].push_back(*blob);
  }
  const auto warn = [&](std::string_view what, uint64_t number, const Error& error) {
    report_.warnings.push_back(fmt::format("{} {} was not read: {}", what, number, error.message));
  };
  for (const auto& [key, blobs] : groups) {
    const Result<DiskScan::AwakeGroup> group = scan_.Wake(key.second);
    TRY(op_.CheckCancelled());
    if (!group) {
      warn("group", Raw(key.second), group.error());
      continue;
    }
    for (const Blob& blob : blobs) {
      const Status copied = CopyBlob(blob, group->stores);
      TRY(op_.CheckCancelled());
      if (!copied) warn("blob", Raw(blob.id), copied.error());
    }
  }
  // Whatever is still pending was in the log, or in a blob that could not be read at all.
  for (auto& [id, file] : files_) {
    TRY(op_.CheckCancelled());
    file.lost += file.pending;
    Finish(file);
  }
  std::ranges::sort(report_.lost.files, {}, &LostFile::path);
  return {};
}

Status Extraction::CopyBlob(const Blob& blob, const DiskStores& disks) {
  const ShardSet set = ShardSetOf(scan_.pool(), blob);
  const std::vector<Shard> shards = TRY(catalog_.shards.Of(blob.id));
  if (disks.empty() || !set.IsValid() || shards.size() != set.shards()) return {};
  const auto open = [&](uint32_t index) -> Result<std::unique_ptr<File>> {
    // Look for the shard on every disk, because a rebuild may have moved it since the catalog was
    // backed up. The disk that the catalog names is used if it is present.
    for (const auto& [id, store] : disks) {
      const bool has = scan_.disks().at(id).HasShard(blob.attempt, index);
      if (!has || (id != shards[index].disk && disks.contains(shards[index].disk))) continue;
      return store.Get(ShardName{blob.id, blob.attempt, index}.key());
    }
    return Fail(Code::kUnavailable, "no disk has it");
  };
  std::vector<uint32_t> checksums;
  checksums.reserve(shards.size());
  for (const Shard& shard : shards) checksums.push_back(shard.checksum);
  ShardReader reader(set, checksums, open, *scan_.platform().executor);
  ReadWindow window(std::bind_front(&ShardReader::Read, &reader), blob.length);
  for (const Extent& extent : extents_.at(blob.id)) {
    const auto found = files_.find(extent.inode);
    if (found == files_.end() || extent.length > SaturatingSub(blob.length, extent.blob_start))
      continue;
    PendingFile& file = found->second;
    TRY(CopyExtent(file, extent, window));
    done_ += extent.length;
    file.pending = SaturatingSub(file.pending, extent.length);
    if (file.pending == 0) Finish(file);
  }
  return {};
}

// Fails only if it is cancelled.
Status Extraction::CopyExtent(PendingFile& file, const Extent& extent, ReadWindow& window) {
  // After a chunk fails, it is read again one fragment at a time, to save what is readable.
  uint64_t by_fragment_until = 0;
  for (uint64_t at = extent.blob_start; at < extent.in_blob().end() && !file.finished;) {
    TRY(op_.CheckCancelled());
    const uint64_t copied = at - extent.blob_start;
    op_.ReportProgress("extracting", done_ + copied, total_);
    const bool by_fragment = at < by_fragment_until;
    const uint64_t end = std::min(RoundUp(at + 1, by_fragment ? kFragmentSize : kExtractChunk),
                                  extent.in_blob().end());
    const MutableBytes part = buffer_.span().first(end - at);
    if (window.Read(at, part)) {
      Write(file, extent.start + copied, part);
    } else if (by_fragment) {
      file.lost += part.size();
    } else {
      by_fragment_until = end;
      continue;
    }
    at = end;
  }
  return {};
}

// If the write fails, the file is given up. But if the destination is full, larger files that are
// partly written are given up first, so that one which cannot fit does not crowd out the others.
void Extraction::Write(PendingFile& file, uint64_t offset, Bytes data) {
  partly_written_.emplace(file.inode.stored, file.inode.id);
  const auto write = [&]() -> Status {
    return TRY(tree_.OpenStaged(file.inode))->Write(offset, data);
  };
  while (!file.finished) {
    const Status written = write();
    if (written) return;
    const bool full = written.Is(Code::kNoSpace);
    // The error's own message names the staged file, which means nothing to the user.
    GiveUp(full ? files_.at(partly_written_.rbegin()->second) : file,
           SystemError("cannot write it", written.error().posix).value());
  }
}

void Extraction::Finish(PendingFile& file) {
  if (file.finished) return;
  if (const Status published = Publish(file); !published) return GiveUp(file, published.error());
  Release(file);
}

void Extraction::GiveUp(PendingFile& file, const Error& error) {
  for (const OutputTree::Place& place : file.places) NoteError(tree_.PathOf(place), error);
  Release(file);
}

void Extraction::Release(PendingFile& file) {
  file.finished = true;
  partly_written_.erase({file.inode.stored, file.inode.id});
  tree_.Discard(file.inode.id);
}

// If this fails, the file has been given none of its names.
Status Extraction::Publish(const PendingFile& file) {
  const Inode& inode = file.inode;
  std::vector<OutputTree::Place> places = file.places;
  if (file.lost > 0) {
    for (OutputTree::Place& place : places) {
      report_.lost.files.push_back({tree_.PathOf(place), file.lost});
      place.name = TRY(DamagedName(place, inode.id));
    }
    if (!partly_written_.contains({inode.stored, inode.id})) return {};
  }
  if (S_ISREG(inode.mode)) {
    const auto staged = tree_.OpenStaged(inode);
    if (!staged) return SystemError("cannot make it", staged.error().posix);
  } else {
    const std::string target = S_ISLNK(inode.mode) ? TRY(catalog_.inodes.Target(inode.id)) : "";
    const Status made = tree_.StageSpecial(inode, target);
    if (!made && made.error().posix == EPERM && (S_ISCHR(inode.mode) || S_ISBLK(inode.mode))) {
      report_.warnings.push_back(tree_.PathOf(places[0]) + " is a device; only root can make it");
      return {};
    }
    TRY(made);
  }
  const OutputTree::Refused refused = tree_.SetAttributes(inode, TRY(XattrsOf(inode.id)));
  uint64_t names = 0;
  for (const OutputTree::Place& place : places) {
    const Status named = tree_.Publish(inode.id, place, &place == &places.back());
    if (!named) NoteError(tree_.PathOf(place), named.error());
    if (named && ++names == 1) NoteRefused(place, refused);
  }
  if (file.lost > 0 || names == 0) return {};
  report_.files += names;
  report_.bytes += inode.stored;
  return {};
}

Result<std::string> Extraction::DamagedName(const OutputTree::Place& place, InodeId id) const {
  std::string name = place.name;
  if (name.size() > kMaxDamagedStem)
    name = fmt::format("{}.{}", name.substr(0, kMaxDamagedStem), Raw(id));
  name += ".damaged";
  // The pool may have another file with that name.
  while (TRY(catalog_.names.Find(directories_[place.directory].inode.id, name))) name += '_';
  return name;
}

Status Extraction::FinishDirectories() {
  for (OutputTree::Directory directory = directories_.size(); directory-- > 0;) {
    const Inode& inode = directories_[directory].inode;
    const Result<Xattrs> xattrs = XattrsOf(inode.id);
    if (!xattrs) NoteError(tree_.PathOf(directory), xattrs.error());
    // The staging directory holds the restored catalog, so it is removed only after the last query.
    // Removing it changes the top directory's times, so those are set afterwards.
    if (directory == OutputTree::kTop) tree_.RemoveStagingDir();
    const auto refused = tree_.FinishDirectory(directory, inode, xattrs.value_or(Xattrs()));
    if (refused) NoteRefused(directory, *refused);
    if (!refused) NoteError(tree_.PathOf(directory), refused.error());
  }
  return tree_.Sync();
}

Result<Xattrs> Extraction::XattrsOf(InodeId id) const {
  Xattrs xattrs;
  for (const std::string& name : TRY(catalog_.inodes.XattrNames(id))) {
    const std::optional<std::string> value = TRY(catalog_.inodes.FindXattr(id, name));
    xattrs.emplace_back(name, value.value_or(""));
  }
  return xattrs;
}

}  // namespace archivefs
