// The changes that snapshots and the immutable and append-only flags refuse.
#include "pool/posix/protection.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <cerrno>
#include <functional>
#include <map>

#include "../pool/test_pool.h"
#include "pool/posix/attributes.h"
#include "pool/posix/contents.h"
#include "pool/posix/create.h"
#include "pool/posix/names.h"
#include "pool/posix/rename.h"
#include "pool/posix/xattrs.h"
#include "pool/txn/snapshots.h"

namespace archivefs {
namespace {

class ProtectionTest : public testing::Test {
 protected:
  // Each gives its errno.
  using Attempts = std::map<std::string, std::function<int()>>;

  ProtectionTest() {
    pool.Put("dir/file", "contents");
    pool.Put("elsewhere/other", "other contents");
    Must(MakeNode(meta, {}, pool.Find("dir"), "sub", S_IFDIR | 0755));
    Must(SetXattr(meta, {}, pool.Find("dir"), "user.note", "text"));
    Must(SetXattr(meta, {}, pool.Find("dir/file"), "user.note", "text"));
    elsewhere = pool.Find("elsewhere");
    other = pool.Find("elsewhere/other");
  }
  void TearDown() override { pool.ExpectSoundCatalog(); }

  // What an append-only file allows. The numbers order the three that move its end.
  Attempts AdditionsToFile(InodeId file) {
    return {{"1 append", [=, this] { return ErrnoOf(pool.Write(file, 8, "more")); }},
            {"2 copy to the end",
             [=, this] {
               return ErrnoOf(CopyRange(meta, other, {0, 4}, file, 12));
             }},
            {"3 allocate",
             [=, this] {
               return ErrnoOf(AllocateRange(
                   meta, [](const Catalog&) { return kMiB; }, file, {0, 100}, false));
             }},
            {"open to append",
             [=, this] { return ErrnoOf(CheckMayOpen(Stat(file), O_WRONLY | O_APPEND)); }},
            {"touch",
             [=, this] { return Set(file, {.atime = kTimeOfChange, .mtime = kTimeOfChange}); }}};
  }

  Attempts ChangesToContents(InodeId file) {
    return {{"overwrite", [=, this] { return ErrnoOf(pool.Write(file, 7, "XX")); }},
            {"copy over",
             [=, this] {
               return ErrnoOf(CopyRange(meta, other, {0, 4}, file, 0));
             }},
            {"punch",
             [=, this] {
               return ErrnoOf(ZeroRange(meta, file, {0, 4}, true));
             }},
            {"truncate", [=, this] { return Set(file, {.size = 0}); }},
            {"extend", [=, this] { return Set(file, {.size = 1000}); }},
            {"open", [=, this] { return ErrnoOf(CheckMayOpen(Stat(file), O_RDWR)); }}};
  }

  Attempts ChangesToAttributes(InodeId id) {
    return {{"chmod", [=, this] { return Set(id, {.mode = 0777}); }},
            {"chown", [=, this] { return Set(id, {.uid = 1}); }},
            {"chgrp", [=, this] { return Set(id, {.gid = 1}); }},
            {"set times",
             [=, this] {
               return Set(id, {.atime = Timestamp{1, 0}, .mtime = Timestamp{1, 0}});
             }},
            {"touch mtime", [=, this] { return Set(id, {.mtime = kTimeOfChange}); }},
            {"set xattr", [=, this] { return ErrnoOf(SetXattr(meta, {}, id, "user.new", "x")); }},
            {"remove xattr", [=, this] { return ErrnoOf(RemoveXattr(meta, id, "user.note")); }}};
  }

  Attempts AdditionsToDirectory(InodeId directory) {
    return {{"create", [=, this] { return ErrnoOf(MakeNode(meta, {}, directory, "a", S_IFREG)); }},
            {"mkdir", [=, this] { return ErrnoOf(MakeNode(meta, {}, directory, "b", S_IFDIR)); }},
            {"symlink", [=, this] { return ErrnoOf(MakeSymlink(meta, {}, directory, "c", "x")); }},
            {"link", [=, this] { return ErrnoOf(Link(meta, other, directory, "d")); }},
            {"make temporary",
             [=, this] { return ErrnoOf(MakeTemporaryFile(meta, {}, directory, 0600)); }},
            {"move in", [=, this] { return Move(elsewhere, "other", directory, "f"); }}};
  }

  Attempts ChangesToEntry(InodeId parent, const std::string& name, bool is_directory) {
    const auto remove = is_directory ? RemoveDirectory : Unlink;
    return {{"remove", [=, this] { return ErrnoOf(remove(meta, parent, name)); }},
            {"rename", [=, this] { return Move(parent, name, parent, "new"); }},
            {"move out", [=, this] { return Move(parent, name, elsewhere, "new"); }},
            {"move over", [=, this] { return Move(elsewhere, "other", parent, name); }},
            {"exchange",
             [=, this] { return Move(elsewhere, "other", parent, name, RenameMode::kExchange); }}};
  }

  void ExpectRefused(const Attempts& attempts, int error) {
    const std::string mark = fmt::format("mark {}", ++marks_);
    Must(CreateSnapshot(meta, mark));
    for (const auto& [name, attempt] : attempts) EXPECT_EQ(attempt(), error) << name;
    const MetaStore::ReadTxn catalog = meta.Lock();
    EXPECT_FALSE(catalog->snapshots.HasTreeChangedSince(*catalog->snapshots.Named(mark)));
  }

  static void ExpectAllowed(const Attempts& attempts) {
    for (const auto& [name, attempt] : attempts) EXPECT_EQ(attempt(), 0) << name;
  }

  Inode Stat(InodeId id) { return Must(GetAttributes(meta, id)); }
  int Set(InodeId id, const AttributeChanges& changes) {
    return ErrnoOf(SetAttributes(meta, id, changes));
  }
  int Move(InodeId from, std::string_view from_name, InodeId to, std::string_view to_name,
           RenameMode mode = RenameMode::kReplace) {
    return ErrnoOf(Rename(meta, from, from_name, to, to_name, mode));
  }

  TestPool pool;
  MetaStore& meta = pool.meta();
  InodeId elsewhere{};
  InodeId other{};

 private:
  int marks_ = 0;
};

TEST_F(ProtectionTest, ASnapshotRefusesEveryChange) {
  Must(CreateSnapshot(meta, "s"));
  const InodeId directory = pool.Find(".archivefs/snapshots/s/dir");
  const InodeId file = pool.Find(".archivefs/snapshots/s/dir/file");
  ExpectRefused(AdditionsToFile(file), EROFS);
  ExpectRefused(ChangesToContents(file), EROFS);
  ExpectRefused(ChangesToAttributes(file), EROFS);
  EXPECT_EQ(ErrnoOf(SetFlags(meta, file, kImmutableFlag)), EROFS);
  EXPECT_EQ(ErrnoOf(Link(meta, file, elsewhere, "new")), EXDEV);
  for (const InodeId id : {directory, kHiddenDirectory, kSnapshotsDirectory}) {
    ExpectRefused(AdditionsToDirectory(id), EROFS);
    ExpectRefused(ChangesToAttributes(id), EROFS);
    EXPECT_EQ(ErrnoOf(SetFlags(meta, id, kImmutableFlag)), EROFS);
  }
  ExpectRefused(ChangesToEntry(directory, "file", false), EROFS);
  ExpectRefused(ChangesToEntry(directory, "sub", true), EROFS);
  ExpectRefused(ChangesToEntry(kSnapshotsDirectory, "s", true), EROFS);
  ExpectRefused(ChangesToEntry(kHiddenDirectory, "snapshots", true), EROFS);
  ExpectRefused(ChangesToEntry(kRootInode, ".archivefs", true), EROFS);
  EXPECT_EQ(ErrnoOf(MakeNode(meta, {}, kRootInode, ".archivefs", S_IFDIR)), EEXIST);
}

TEST_F(ProtectionTest, AnImmutableFileRefusesEveryChangeUntilItsFlagIsCleared) {
  const InodeId file = pool.Find("dir/file");
  Must(SetFlags(meta, file, kImmutableFlag));
  ExpectRefused(AdditionsToFile(file), EPERM);
  ExpectRefused(ChangesToContents(file), EPERM);
  ExpectRefused(ChangesToAttributes(file), EPERM);
  ExpectRefused(ChangesToEntry(pool.Find("dir"), "file", false), EPERM);
  EXPECT_EQ(ErrnoOf(Link(meta, file, elsewhere, "new")), EPERM);
  EXPECT_EQ(ErrnoOf(SetFlags(meta, file, kImmutableFlag | kAppendOnlyFlag)), EPERM);
  EXPECT_EQ(ErrnoOf(SetFlags(meta, file, 0x40)), EOPNOTSUPP);
  Must(SetFlags(meta, file, 0));
  ExpectAllowed(ChangesToContents(file));
  ExpectAllowed(ChangesToAttributes(file));
}

TEST_F(ProtectionTest, AnAppendOnlyFileOnlyGrows) {
  const InodeId file = pool.Find("dir/file");
  Must(SetFlags(meta, file, kAppendOnlyFlag));
  ExpectRefused(ChangesToContents(file), EPERM);
  ExpectRefused(ChangesToAttributes(file), EPERM);
  ExpectRefused(ChangesToEntry(pool.Find("dir"), "file", false), EPERM);
  EXPECT_EQ(ErrnoOf(Link(meta, file, elsewhere, "new")), EPERM);
  ExpectAllowed(AdditionsToFile(file));
  EXPECT_EQ(Must(pool.Read(file, 0, 16)), "contentsmoreothe");
}

TEST_F(ProtectionTest, AProtectedDirectoryKeepsItsEntriesButNotTheirContents) {
  const InodeId directory = pool.Find("dir");
  for (const uint32_t flag : {kImmutableFlag, kAppendOnlyFlag}) {
    Must(SetFlags(meta, directory, flag));
    ExpectRefused(ChangesToAttributes(directory), EPERM);
    ExpectRefused(ChangesToEntry(directory, "file", false), EPERM);
    ExpectRefused(ChangesToEntry(directory, "sub", true), EPERM);
    ExpectRefused(ChangesToEntry(kRootInode, "dir", true), EPERM);
    ExpectAllowed(ChangesToContents(pool.Find("dir/file")));
    if (flag == kImmutableFlag) ExpectRefused(AdditionsToDirectory(directory), EPERM);
  }
  ExpectAllowed(AdditionsToDirectory(directory));
  EXPECT_EQ(Stat(pool.Find("dir/b")).flags, 0);
}

TEST_F(ProtectionTest, AFlagThatIsSetDuringAWriteStopsIt) {
  const InodeId file = pool.Find("dir/file");
  pool.SetFault([&](FakeEnv::Op op, const Path&) -> std::optional<Error> {
    if (op == FakeEnv::Op::kWrite) Must(SetFlags(meta, file, kImmutableFlag));
    return std::nullopt;
  });
  EXPECT_EQ(ErrnoOf(pool.Write(file, 0, "XX")), EPERM);
  pool.SetFault({});
  EXPECT_EQ(Must(pool.Get("dir/file")), "contents");
}

TEST_F(ProtectionTest, AFileThatWasAnOrphanInASnapshotIsNotPurgedThere) {
  const InodeId orphan = Must(MakeTemporaryFile(meta, {}, elsewhere, 0600)).id;
  Must(pool.Write(orphan, 0, "bytes"));
  const InodeId in_snapshot = IdInSnapshot(Must(CreateSnapshot(meta, "s")).number(), orphan);
  Must(Link(meta, orphan, elsewhere, "named"));
  Must(PurgeIfOrphan(meta, in_snapshot));
  Must(PurgeIfOrphan(meta, orphan));
  EXPECT_EQ(Must(pool.Get("elsewhere/named")), "bytes");
}

}  // namespace
}  // namespace archivefs
