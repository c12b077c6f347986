#include "pool/recovery/extract.h"

#include <sys/stat.h>

#include <algorithm>
#include <cerrno>
#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <set>

#include "config/paths.h"
#include "pool/ondisk/blob_shards.h"
#include "pool/ondisk/read_window.h"
#include "pool/recovery/cache_scan.h"
#include "pool/recovery/found_config.h"
#include "pool/recovery/output_tree.h"
#include "pool/recovery/reconcile_disks.h"
#include "pool/recovery/recovery_epoch.h"
#include "pool/txn/tree_walk.h"

namespace archivefs {
namespace {

constexpr uint64_t kExtractChunk = 8 * kMiB;

using NamePath = std::vector<std::string>;

Result<NamePath> CheckedPath(const Catalog& catalog, const std::string& text) {
  const Path normal = NormalPath(text, "/");
  const Result<Inode> found = ResolvePath(catalog, normal.string());
  if (found.Is(Code::kPosix)) {
    return Fail(Code::kInvalid, "the pool has no {}; give a path from the pool's root", text);
  }
  TRY(found);
  NamePath path;
  for (const Path& part : normal.relative_path()) path.push_back(part.string());
  return path;
}

// Copies the chosen files of a restored catalog into an OutputTree. It reads blob by blob, and not
// file by file, so that each group is woken once.
class Extraction {
 public:
  Extraction(const Catalog& catalog, DiskScan& scan, OutputTree& tree, const OpContext& op,
             ExtractReport& report)
      : catalog_(catalog), scan_(scan), tree_(tree), op_(op), report_(report) {}

  // Makes the directories, and lists the other files and their blobs.
  Status Plan(const std::vector<std::string>& paths);

  Status CopyFiles(GroupId awake);
  Status FinishDirectories();

 private:
  struct PendingFile {
    std::vector<OutputTree::Place> places;
    uint64_t pending = 0;  // Bytes that have not been tried yet.
    uint64_t lost = 0;
  };

  // A directory that is being extracted. `paths` are relative to it, and an empty path stands for
  // all of its contents.
  struct PendingDirectory {
    Inode inode;
    OutputTree::Directory directory = OutputTree::kTop;
    std::vector<NamePath> paths;
  };

  Status PlanEntry(const PendingDirectory& parent, const DirectoryEntry& entry);
  Status CopyBlob(const Blob& blob, const DiskStores& disks);
  Result<uint64_t> CopyExtent(const Extent& extent, ReadWindow& window);
  Status FinishFile(InodeId id, const PendingFile& wanted);
  Result<Xattrs> XattrsOf(InodeId id);
  Status NoteRefusal(const OutputTree::Place& place, const Error& error);

  const Catalog& catalog_;
  DiskScan& scan_;
  OutputTree& tree_;
  const OpContext& op_;
  ExtractReport& report_;
  std::deque<PendingDirectory> directories_;  // Parents first.
  std::set<InodeId> entered_ = {kRootInode};
  std::map<InodeId, PendingFile> files_;
  std::set<BlobId> blobs_;
  uint64_t total_ = 0;
  uint64_t done_ = 0;
  const Buffer buffer_{kExtractChunk};
};

Status Extraction::Plan(const std::vector<std::string>& paths) {
  PendingDirectory root;
  root.inode = TRY(catalog_.inodes.Get(kRootInode));
  for (const std::string& path : paths) root.paths.push_back(TRY(CheckedPath(catalog_, path)));
  if (paths.empty()) root.paths.emplace_back();
  directories_.push_back(std::move(root));
  TreeWalker walker(catalog_);
  walker.Enter(kRootInode);
  // For each directory that the walker is in, its index in directories_.
  std::vector<size_t> stack = {0};
  while (const std::optional<DirectoryEntry> entry = TRY(walker.Next())) {
    TRY(op_.CheckCancelled());
    stack.resize(walker.depth());
    const size_t next_directory = directories_.size();
    TRY(PlanEntry(directories_[stack.back()], *entry));
    if (directories_.size() == next_directory) continue;
    walker.Enter(entry->inode.id);
    stack.push_back(next_directory);
  }
  return {};
}

Status Extraction::PlanEntry(const PendingDirectory& parent, const DirectoryEntry& entry) {
  std::vector<NamePath> paths;
  for (const NamePath& path : parent.paths) {
    if (path.empty()) paths.emplace_back();
    if (!path.empty() && path[0] == entry.name) paths.emplace_back(path.begin() + 1, path.end());
  }
  if (paths.empty()) return {};
  const OutputTree::Place place{parent.directory, entry.name};
  if (S_ISDIR(entry.inode.mode)) {
    if (!entered_.insert(entry.inode.id).second) {
      return NoteRefusal(place, {Code::kCorrupt, "the directory has another name already"});
    }
    const Result<OutputTree::Directory> made = tree_.MakeDirectory(place);
    if (!made) return NoteRefusal(place, made.error());
    directories_.push_back({entry.inode, *made, std::move(paths)});
    return {};
  }
  PendingFile& wanted = files_[entry.inode.id];
  wanted.places.push_back(place);
  if (wanted.places.size() > 1 || !S_ISREG(entry.inode.mode)) return {};
  for (const Extent& extent : TRY(catalog_.extents.Within(entry.inode.id, kWholeFile))) {
    wanted.pending += extent.length;
    blobs_.insert(extent.blob);
  }
  total_ += wanted.pending;
  return {};
}

Status Extraction::CopyFiles(GroupId awake) {
  for (const auto& [id, wanted] : files_) {
    TRY(op_.CheckCancelled());
    if (wanted.pending == 0) TRY(FinishFile(id, wanted));
  }
  // The group that is awake already sorts first.
  std::map<std::pair<bool, GroupId>, std::vector<Blob>> groups;
  for (const BlobId id : blobs_) {
    const Blob blob = TRY(catalog_.blobs.Find(id)).value_or(Blob{.id = id});
    if (blob.cold()) groups[{blob.group != awake, blob.group}].push_back(blob);
    if (!blob.cold()) TRY(CopyBlob(blob, {}));
  }
  for (const auto& [key, blobs] : groups) {
    const DiskScan::AwakeGroup group = TRY(scan_.Wake(key.second));
    for (const Blob& blob : blobs) TRY(CopyBlob(blob, group.stores));
  }
  std::ranges::sort(report_.lost.files, {}, &LostFile::path);
  return {};
}

Status Extraction::CopyBlob(const Blob& blob, const DiskStores& disks) {
  const ShardSet set = ShardSetOf(scan_.pool(), blob);
  const std::vector<Shard> shards = TRY(catalog_.shards.Of(blob.id));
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
  std::optional<ShardReader> reader;
  std::optional<ReadWindow> window;
  if (!disks.empty() && set.IsValid() && shards.size() == set.shards()) {
    std::vector<uint32_t> checksums;
    checksums.reserve(shards.size());
    for (const Shard& shard : shards) checksums.push_back(shard.checksum);
    reader.emplace(set, checksums, open, *scan_.platform().executor);
    window.emplace(std::bind_front(&ShardReader::Read, &*reader), blob.length);
  }
  for (const Extent& extent : TRY(catalog_.extents.InBlob(blob.id, kWholeFile))) {
    const auto file = files_.find(extent.inode);
    if (file == files_.end() || file->second.pending == 0) continue;
    PendingFile& wanted = file->second;
    wanted.lost += window ? TRY(CopyExtent(extent, *window)) : extent.length;
    wanted.pending = SaturatingSub(wanted.pending, extent.length);
    if (wanted.pending == 0) TRY(FinishFile(extent.inode, wanted));
  }
  return {};
}

// Returns how many bytes could not be read.
Result<uint64_t> Extraction::CopyExtent(const Extent& extent, ReadWindow& window) {
  const auto file = TRY(tree_.OpenStaged(TRY(catalog_.inodes.Get(extent.inode))));
  uint64_t lost = 0;
  // After a chunk fails, it is read again one fragment at a time, to save what is readable.
  uint64_t by_fragment_until = 0;
  for (uint64_t at = extent.blob_start; at < extent.in_blob().end();) {
    TRY(op_.CheckCancelled());
    op_.ReportProgress("extracting", done_, total_);
    const bool by_fragment = at < by_fragment_until;
    const uint64_t end = std::min(RoundUp(at + 1, by_fragment ? kFragmentSize : kExtractChunk),
                                  extent.in_blob().end());
    const MutableBytes part = buffer_.span().first(end - at);
    if (window.Read(at, part)) {
      TRY(file->Write(extent.start + (at - extent.blob_start), part));
    } else if (by_fragment) {
      lost += part.size();
    } else {
      by_fragment_until = end;
      continue;
    }
    done_ += part.size();
    at = end;
  }
  return lost;
}

Status Extraction::FinishFile(InodeId id, const PendingFile& wanted) {
  const Inode inode = TRY(catalog_.inodes.Get(id));
  std::vector<OutputTree::Place> places = wanted.places;
  if (wanted.lost > 0) {
    for (OutputTree::Place& place : places) {
      report_.lost.files.push_back({tree_.PathOf(place), wanted.lost});
      place.name += ".damaged";
      // The pool may have another file with that name.
      while (TRY(catalog_.names.Find(directories_[place.directory].inode.id, place.name))) {
        place.name += '_';
      }
    }
    if (wanted.lost >= inode.stored) return {};
  }
  if (S_ISREG(inode.mode)) {
    TRY(tree_.OpenStaged(inode));
  } else {
    const std::string target = S_ISLNK(inode.mode) ? TRY(catalog_.inodes.Target(id)) : "";
    const Status made = tree_.StageSpecial(inode, target);
    if (!made && made.error().posix == EPERM && (S_ISCHR(inode.mode) || S_ISBLK(inode.mode))) {
      report_.warnings.push_back(tree_.PathOf(places[0]) + " is a device; only root can make it");
      return {};
    }
    if (!made) return NoteRefusal(places[0], made.error());
  }
  if (!tree_.SetAttributes(inode, TRY(XattrsOf(id)))) ++report_.attributes_refused;
  for (const OutputTree::Place& place : places) {
    const Status named = tree_.Publish(id, place, &place == &places.back());
    if (!named) TRY(NoteRefusal(place, named.error()));
    if (named && wanted.lost == 0) ++report_.files;
  }
  if (wanted.lost == 0) report_.bytes += inode.stored;
  return {};
}

Status Extraction::FinishDirectories() {
  for (auto made = directories_.rbegin(); made != directories_.rend(); ++made) {
    const Xattrs xattrs = TRY(XattrsOf(made->inode.id));
    // The staging directory holds the restored catalog, so it is removed only after the last query.
    // Removing it changes the top directory's times, so those are set afterwards.
    if (made->directory == OutputTree::kTop) tree_.RemoveStagingDir();
    if (!tree_.SetAttributes(made->directory, made->inode, xattrs)) {
      ++report_.attributes_refused;
    }
  }
  return tree_.Sync();
}

Result<Xattrs> Extraction::XattrsOf(InodeId id) {
  Xattrs xattrs;
  for (const std::string& name : TRY(catalog_.inodes.XattrNames(id))) {
    xattrs.emplace_back(name, TRY(catalog_.inodes.FindXattr(id, name)).value_or(""));
  }
  return xattrs;
}

// Reports a file that cannot be made, and lets the extraction go on. Only a full disk ends it.
Status Extraction::NoteRefusal(const OutputTree::Place& place, const Error& error) {
  if (error.code == Code::kNoSpace) return Fail(tree_.PathOf(place), error);
  report_.errors.push_back(fmt::format("{}: {}", tree_.PathOf(place), error.message));
  return {};
}

Status ExtractScanned(const ExtractRequest& request, DiskScan& scan, OutputTree& tree,
                      const OpContext& op, ExtractReport& report) {
  const RestoredCatalog restored = TRY(RestoreLatest(
      scan, FindChains(scan), Env::Posix(), tree.staging_dir() / "catalog", op, report.warnings));
  Catalog& catalog = *restored.catalog;
  const CommitPoint point = TRY(LastChange(catalog));
  report.sequence = point.sequence;
  report.restored_time = point.time;
  report.missing_disks = TRY(ReconcileDisks(catalog, scan, point.time)).missing;
  for (const auto& entry : UnknownBackups(catalog, scan)) {
    report.warnings.push_back(fmt::format(
        "group {} has a backup with other changes; for those, extract from its disks alone, with "
        "as many as can be found",
        Raw(entry.first)));
  }
  for (const Blob& blob : TRY(catalog.blobs.Logged()))
    TRY(catalog.blobs.AddLoss({blob.id, {0, blob.length}}));
  if (const std::optional<Rollback> rollback = TRY(RollBackIfLogIsLost(catalog))) {
    report.rolled_back = true;
    report.sequence = rollback->point.sequence;
    report.restored_time = rollback->point.time;
    report.salvage = TRY(SalvageNewerFiles(catalog, *rollback, scan.platform().clock->WallTime()));
  }
  Extraction extraction(catalog, scan, tree, op, report);
  TRY(extraction.Plan(request.paths));
  TRY(extraction.CopyFiles(restored.chain.group));
  return extraction.FinishDirectories();
}

Status CheckOffTheDisks(const Path& to, const std::vector<Path>& disks) {
  for (const Path& disk : disks) {
    if (!IsWithin(NormalPath(to), disk)) continue;
    return Fail(Code::kInvalid, "{} is on the data disk {}; extract to somewhere else", to.string(),
                disk.string());
  }
  return {};
}

}  // namespace

Result<ExtractReport> Extract(const ExtractRequest& request, const OpContext& op,
                              Platform platform) {
  Env& env = *platform.env;
  const std::vector<Path> configured =
      request.config ? DiskPathsOf(*request.config) : std::vector<Path>();
  std::vector<Path> disks = request.disks.empty() ? configured : request.disks;
  TRY(CheckOffTheDisks(request.to, disks));
  const std::unique_ptr<OutputTree> tree = TRY(OutputTree::Create(request.to));

  std::optional<FoundConfig> found;
  const auto is_configured = [&](const Path& disk) { return std::ranges::count(configured, disk); };
  if (!request.config || !std::ranges::all_of(disks, is_configured)) {
    found = TRY(FindConfig(env, disks, "the configuration on the disks"));
  }
  std::ranges::sort(disks);
  disks.erase(std::unique(disks.begin(), disks.end()), disks.end());
  const Config& config = found ? found->config : *request.config;
  // Keep the pool from being mounted meanwhile. Two processes that each keep to the power limits
  // could exceed them together.
  const auto locks = TRY(KeepPoolClosed(env, config.pool.cache));

  DiskScan scan(config, std::move(platform), op);
  TRY(found ? ScanFoundDisks(*found, disks, scan) : scan.Scan(disks, std::nullopt));
  ExtractReport report;
  TRY(ExtractScanned(request, scan, *tree, op, report));
  scan.Sleep();
  report.warnings.insert(report.warnings.end(), scan.warnings().begin(), scan.warnings().end());
  return report;
}

}  // namespace archivefs
