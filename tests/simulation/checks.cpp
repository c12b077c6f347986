#include <sys/stat.h>

#include <algorithm>

#include "pool/ondisk/disk_store.h"
#include "pool/posix/attributes.h"
#include "pool/posix/xattrs.h"
#include "pool/txn/tree_walk.h"
#include "world.h"

namespace archivefs {
namespace {

void ReadContents(World& world, const Inode& inode, Node& node) {
  Result<std::string> bytes = world.pool.Read(inode.id, 0, inode.size);
  Require(bytes.has_value(), "inode {} is lost: {}", Raw(inode.id),
          bytes ? "" : bytes.error().message);
  node.contents = std::make_shared<const std::string>(std::move(*bytes));
}

Node ReadNode(World& world, const Inode& inode) {
  Node node{IsInTree(inode.id) ? inode.generation : 0, inode.mode, inode.mtime, inode.ctime};
  if (S_ISREG(inode.mode)) ReadContents(world, inode, node);
  const std::string names = Must(ListXattrs(world.pool.meta(), {}, inode.id));
  for (size_t at = 0; at < names.size(); at = names.find('\0', at) + 1) {
    node.xattrs[&names[at]] = Must(GetXattr(world.pool.meta(), inode.id, &names[at]));
  }
  return node;
}

Tree ReadTreeFrom(World& world, InodeId root) {
  Tree tree;
  const auto add = [&](const std::string& path, const Inode& inode) {
    const InodeId id = IdInTree(inode.id);
    tree.names[path] = id;
    if (!tree.nodes.contains(id)) tree.nodes[id] = ReadNode(world, inode);
  };
  add("", Must(GetAttributes(world.pool.meta(), root)));
  TreeWalker walker(world.pool.meta());
  walker.Enter(root);
  std::vector<std::string> directories = {""};
  while (const std::optional<DirectoryEntry> entry = Must(walker.Next())) {
    if (walker.depth() == 1 && IsSalvageDirectory(entry->name)) continue;
    directories.resize(walker.depth());
    const std::string path = directories.back() + "/" + entry->name;
    add(path, entry->inode);
    if (!S_ISDIR(entry->inode.mode)) continue;
    walker.Enter(entry->inode.id);
    directories.push_back(path);
  }
  return tree;
}

}  // namespace

bool IsSalvageDirectory(std::string_view name) { return name.starts_with("archivefs-salvage-"); }

Tree ReadTree(World& world) {
  Tree tree = ReadTreeFrom(world, kRootInode);
  const std::vector<DirectoryEntry> roots =
      Must(world.pool.meta().Lock()->names.List(kSnapshotsDirectory, 0, INT32_MAX));
  for (const DirectoryEntry& root : roots) {
    tree.snapshots[root.name] = std::make_shared<const Tree>(ReadTreeFrom(world, root.inode.id));
  }
  return tree;
}

void CheckTree(World& world) {
  const std::optional<std::string> difference = Difference(world.history.tree(), ReadTree(world));
  Require(!difference, "{}", difference.value_or(""));
}

void CheckAllWell(const ScrubReport& report) {
  Require(report.all_well(), "scrub found {} damaged, {} lost; {}", report.damaged,
          report.lost.files.size(), report.problems.empty() ? "" : report.problems.front());
}

void CheckScrubIsClean(World& world) { CheckAllWell(Must(world.pool->Scrub({100}, {}))); }

void CheckNoGarbage(World& world) {
  const MetaStore::ReadTxn catalog = world.pool.meta().Lock();
  for (const Disk& disk : catalog->disks.all()) {
    Require(disk.role == DiskRole::kGone || disk.garbage_bytes == 0, "{} has garbage", disk.name);
  }
}

void CheckAllSpaceIsBack(World& world) {
  const PoolStatus status = world.pool.Report();
  Require(status.space.available == status.space.total && status.reclaimable_bytes == 0,
          "an empty pool has {} of {} bytes free, and {} to reclaim", status.space.available,
          status.space.total, status.reclaimable_bytes);
  const std::vector<Disk> disks = world.pool.meta().Lock()->disks.all();
  for (const Disk& disk : disks) {
    const bool is_empty =
        disk.role == DiskRole::kGone || world.pool.env.Files(ShardDirectory(disk.path)).empty();
    Require(is_empty, "disk {} of an empty pool has shard files", disk.name);
  }
}

void CheckLimit(World& world) {
  const size_t limit = world.setting.max_spinning;
  Require(limit == 0 || world.pool.most_spinning() <= limit, "too many disks were spinning");
}

void CheckCatalog(World& world) {
  const MetaStore::Image frozen = Must(world.pool.meta().CreateImage({}));
  const std::vector<std::string> faults = Must(frozen.file->Audit({}));
  Require(faults.empty(), "the catalog: {}", faults.empty() ? "" : faults.front());
}

void CheckNoStrayShards(World& world) {
  const MetaStore::ReadTxn catalog = world.pool.meta().Lock();
  std::set<Path> known;
  for (const DiskGroup& group : catalog->disks.groups()) {
    for (const Blob& blob : Must(catalog->blobs.After(group.id, BlobId{}, INT32_MAX))) {
      for (const Shard& shard : Must(catalog->shards.Of(blob.id))) {
        known.insert(
            ShardPath(catalog->disks[shard.disk].path, blob.id, blob.attempt, shard.index));
      }
    }
  }
  for (const Disk& disk : catalog->disks.all()) {
    if (disk.role == DiskRole::kGone) continue;
    for (const Garbage& garbage : Must(catalog->shards.GarbageOn(disk.id, INT64_MAX, INT32_MAX))) {
      known.insert(ShardPath(disk.path, garbage.blob, garbage.attempt, garbage.index));
    }
    for (const Path& file : world.pool.env.Files(ShardDirectory(disk.path))) {
      Require(known.contains(file), "{} is left over", file.string());
    }
  }
}

}  // namespace archivefs
