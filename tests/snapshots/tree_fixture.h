// A pool whose tree the tests change by path, and compare with its snapshots.
#pragma once

#include <sys/stat.h>

#include <map>

#include "../pool/test_pool.h"
#include "pool/posix/attributes.h"
#include "pool/posix/contents.h"
#include "pool/posix/create.h"
#include "pool/posix/names.h"
#include "pool/posix/rename.h"
#include "pool/posix/xattrs.h"
#include "pool/txn/snapshots.h"
#include "pool/txn/tree_walk.h"

namespace archivefs {

class TreeFixture : public testing::Test {
 protected:
  using Listing = std::map<std::string, Inode>;  // By path, with a slash in front.

  static std::string In(const std::string& snapshot, const std::string& path = "") {
    return fmt::format(".archivefs/snapshots/{}{}", snapshot, path);
  }
  static std::string NameOf(const std::string& path) { return Path(path).filename().string(); }

  InodeId DirectoryOf(const std::string& path) const {
    return pool.Find(Path(path).parent_path().string());
  }
  Inode Stat(const std::string& path) const { return Must(ResolvePath(pool.meta(), path)); }
  bool Exists(const std::string& path) const { return ResolvePath(pool.meta(), path).has_value(); }
  uint64_t work() const { return pool.meta().Lock()->work(); }

  // Also lets time pass, so that later changes have other times.
  void Snap(const std::string& name) {
    Must(CreateSnapshot(pool.meta(), name));
    pool.clock.Advance(1s);
  }

  InodeId Make(const std::string& path, uint32_t mode, uint64_t device = 0) const {
    return Must(MakeNode(pool.meta(), {}, DirectoryOf(path), NameOf(path), mode, device)).id;
  }
  void Symlink(const std::string& path, const std::string& target) const {
    Must(MakeSymlink(pool.meta(), {}, DirectoryOf(path), NameOf(path), target));
  }
  void HardLink(const std::string& from, const std::string& to) const {
    Must(Link(pool.meta(), pool.Find(from), DirectoryOf(to), NameOf(to)));
  }
  Status Move(const std::string& from, const std::string& to,
              RenameMode mode = RenameMode::kReplace) const {
    TRY(Rename(pool.meta(), DirectoryOf(from), NameOf(from), DirectoryOf(to), NameOf(to), mode));
    return {};
  }
  void Change(const std::string& path, const AttributeChanges& changes) const {
    Must(SetAttributes(pool.meta(), pool.Find(path), changes));
  }
  void Tag(const std::string& path, const std::string& name, const std::string& value) const {
    Must(SetXattr(pool.meta(), {}, pool.Find(path), name, value));
  }

  // Gives a file `count` extents of one byte, with a hole after each.
  void Fragment(const std::string& path, uint64_t count) {
    const InodeId file = pool.Create(path);
    for (uint64_t i = 0; i < count; ++i) Must(pool.Write(file, 2 * i, std::to_string(i % 10)));
  }

  // All that is below `top`, with paths from there.
  Listing List(const std::string& top) const {
    Listing listing;
    TreeWalker walker(pool.meta());
    walker.Enter(pool.Find(top));
    std::vector<std::string> open = {""};
    while (const std::optional<DirectoryEntry> entry = Must(walker.Next())) {
      open.resize(walker.depth());
      open.push_back(open.back() + "/" + entry->name);
      listing[open.back()] = entry->inode;
      if (S_ISDIR(entry->inode.mode)) walker.Enter(entry->inode.id);
    }
    return listing;
  }

  void RemoveTree(const std::string& top) const {
    Listing listing = List(top);
    listing[""] = Stat(top);
    for (auto entry = listing.rbegin(); entry != listing.rend(); ++entry) {
      const std::string path = top + entry->first;
      const auto remove = S_ISDIR(entry->second.mode) ? RemoveDirectory : Unlink;
      Must(remove(pool.meta(), DirectoryOf(path), NameOf(path)));
      Must(PurgeIfOrphan(pool.meta(), entry->second.id));
    }
  }

  // A file's attributes and contents, apart from its links and a directory's times.
  std::string Describe(const Inode& inode) const {
    std::string text = fmt::format("{:o} {}:{} {} {} ", inode.mode, inode.uid, inode.gid,
                                   inode.device, inode.flags);
    for (const std::string& name : Must(pool.meta().Lock()->inodes.XattrNames(inode.id)))
      text += name + "=" + Must(GetXattr(pool.meta(), inode.id, name)) + " ";
    if (S_ISDIR(inode.mode)) return text;
    text += fmt::format("{}.{} {} {} ", inode.mtime.seconds, inode.mtime.nanos, inode.size,
                        inode.stored);
    if (S_ISLNK(inode.mode)) text += Must(ReadSymlink(pool.meta(), inode.id));
    if (S_ISREG(inode.mode)) text += Must(pool.Read(inode.id, 0, inode.size));
    return text;
  }

  TestPool pool{{.disks = 3, .data = 2, .parity = 1, .group_size = 3}};
};

}  // namespace archivefs
