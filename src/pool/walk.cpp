#include "pool/walk.h"

#include <sys/stat.h>

#include <algorithm>
#include <cerrno>

namespace archivefs {
namespace {

constexpr size_t kWalkBatch = 256;

}  // namespace

Result<Inode> ResolvePath(Ledger& ledger, std::string_view path) {
  const Ledger::Access catalog = ledger.Read();
  Inode inode = TRY(catalog->inodes.Get(kRootInode));
  while (!path.empty()) {
    const std::string_view name = path.substr(0, path.find('/'));
    path.remove_prefix(std::min(path.size(), name.size() + 1));
    if (name.empty() || name == ".") continue;
    if (!S_ISDIR(inode.mode)) return Refuse(ENOTDIR);
    if (name == "..") {
      const std::optional<Name> own = TRY(catalog->names.FindByInode(inode.id));
      inode = TRY(catalog->inodes.Get(own ? own->parent : kRootInode));
      continue;
    }
    const std::optional<Name> entry = TRY(catalog->names.Find(inode.id, name));
    if (!entry) return Refuse(ENOENT);
    inode = TRY(catalog->inodes.Get(entry->inode));
  }
  return inode;
}

Status WalkTree(Ledger& ledger, InodeId top,
                const std::function<Status(const Inode& inode, const std::string& path)>& visit) {
  struct Level {
    InodeId directory{};
    size_t path_length = 0;
    uint64_t after = 0;
    std::vector<DirectoryEntry> batch;  // In reverse.
  };
  const Inode first = TRY(ledger.Read()->inodes.Get(top));
  std::string path;
  TRY(visit(first, path));
  std::vector<Level> levels;
  if (S_ISDIR(first.mode)) levels.push_back({top});
  while (!levels.empty()) {
    Level& level = levels.back();
    if (level.batch.empty()) {
      level.batch = TRY(ledger.Read()->names.List(level.directory, level.after, kWalkBatch));
      std::reverse(level.batch.begin(), level.batch.end());
    }
    if (level.batch.empty()) {
      levels.pop_back();
      continue;
    }
    const DirectoryEntry entry = std::move(level.batch.back());
    level.batch.pop_back();
    level.after = entry.cookie;
    path.resize(level.path_length);
    path.append(path.empty() ? "" : "/").append(entry.name);
    TRY(visit(entry.inode, path));
    if (S_ISDIR(entry.inode.mode)) levels.push_back({entry.inode.id, path.size()});
  }
  return {};
}

Status WalkExtents(Ledger& ledger, InodeId file, Range range,
                   const std::function<Status(const Extent&)>& visit) {
  while (true) {
    const std::vector<Extent> batch = TRY(ledger.Read()->extents.Within(file, range, kWalkBatch));
    for (const Extent& extent : batch) TRY(visit(extent));
    if (batch.size() < kWalkBatch) return {};
    range = {batch.back().end(), range.end() - batch.back().end()};
  }
}

}  // namespace archivefs
