#include "pool/txn/tree_walk.h"

#include <sys/stat.h>

#include <algorithm>
#include <cerrno>

namespace archivefs {
namespace {
constexpr size_t kWalkBatch = 256;
}  // namespace

Result<Inode> ResolvePath(const Catalog& catalog, std::string_view path) {
  Inode inode = TRY(catalog.inodes.Get(kRootInode));
  while (!path.empty()) {
    const std::string_view name = path.substr(0, path.find('/'));
    path.remove_prefix(std::min(path.size(), name.size() + 1));
    if (name.empty() || name == ".") continue;
    if (!S_ISDIR(inode.mode)) return Refuse(ENOTDIR);
    if (name == "..") {
      const std::optional<Name> own = TRY(catalog.names.FindByInode(inode.id));
      inode = TRY(catalog.inodes.Get(own ? own->parent : kRootInode));
      continue;
    }
    const std::optional<Name> entry = TRY(catalog.names.Find(inode.id, name));
    if (!entry) return Refuse(ENOENT);
    inode = TRY(catalog.inodes.Get(entry->inode));
  }
  return inode;
}

TreeWalker::TreeWalker(MetaStore& meta)
    : list_([&meta](InodeId directory, uint64_t after) {
        return meta.Lock()->names.List(directory, after, kWalkBatch);
      }) {}

TreeWalker::TreeWalker(const Catalog& catalog)
    : list_([&catalog](InodeId directory, uint64_t after) {
        return catalog.names.List(directory, after, kWalkBatch);
      }) {}

void TreeWalker::Enter(InodeId directory, uint64_t after, uint64_t before) {
  open_.push_back({directory, after, before});
}

Result<std::optional<DirectoryEntry>> TreeWalker::Next() {
  for (; !open_.empty(); open_.pop_back()) {
    OpenDirectory& directory = open_.back();
    if (directory.batch.empty()) {
      directory.batch = TRY(list_(directory.id, directory.after));
      std::reverse(directory.batch.begin(), directory.batch.end());
    }
    if (directory.batch.empty() || directory.batch.back().cookie >= directory.before) continue;
    DirectoryEntry entry = std::move(directory.batch.back());
    directory.batch.pop_back();
    directory.after = entry.cookie;
    return entry;
  }
  return std::nullopt;
}

Status ForEachFile(MetaStore& meta, InodeId top, const OpContext& op,
                   const std::function<Status(const Inode&)>& visit) {
  TreeWalker walker(meta);
  for (Inode inode = TRY(meta.Lock()->inodes.Get(top));;) {
    TRY(op.CheckCancelled());
    if (S_ISDIR(inode.mode)) walker.Enter(inode.id);
    if (S_ISREG(inode.mode)) TRY(visit(inode));
    const std::optional<DirectoryEntry> next = TRY(walker.Next());
    if (!next) return {};
    inode = next->inode;
  }
}

Status ForEachExtent(MetaStore& meta, InodeId file, Range range,
                     const std::function<Status(const Extent&)>& visit) {
  for (Range rest = range;;) {
    const std::vector<Extent> batch = TRY(meta.Lock()->extents.Within(file, rest, kWalkBatch));
    for (const Extent& extent : batch) TRY(visit(extent));
    if (batch.size() < kWalkBatch) return {};
    rest = {batch.back().end(), rest.end() - batch.back().end()};
  }
}

}  // namespace archivefs
