// Making, listing, renaming and removing names.
#include <gtest/gtest.h>
#include <sys/stat.h>

#include <cerrno>

#include "pool/posix/attributes.h"
#include "pool/posix/create.h"
#include "pool/posix/names.h"
#include "pool/posix/rename.h"
#include "test_pool.h"

namespace archivefs {
namespace {

using testing::ElementsAre;

class PosixNames : public testing::Test {
 protected:
  void TearDown() override { pool.ExpectSoundCatalog(); }

  InodeId Mkdir(InodeId parent, std::string_view name) {
    return Must(MakeNode(meta, {}, parent, name, S_IFDIR | 0755)).id;
  }

  Inode Stat(InodeId id) { return Must(GetAttributes(meta, id)); }

  std::vector<std::string> Names(InodeId directory, uint64_t after = 2, size_t limit = 100) {
    std::vector<std::string> names;
    for (DirectoryEntry& entry : Must(ListDirectory(meta, directory, after, limit))) {
      names.push_back(std::move(entry.name));
    }
    return names;
  }

  // By paths from the root.
  int Move(const Path& from, const Path& to, RenameMode mode = RenameMode::kReplace) {
    return ErrnoOf(Rename(meta, pool.Find(from.parent_path().string()), from.filename().string(),
                          pool.Find(to.parent_path().string()), to.filename().string(), mode));
  }

  void SetLinks(InodeId id, uint32_t links) {
    Inode inode = Stat(id);
    inode.links = links;
    Must(Must(meta.LockForUpdate())->inodes.Update(inode));
  }

  TestPool pool;
  MetaStore& meta = pool.meta();
};

TEST_F(PosixNames, RefusesNamesAndKindsThatCannotBeWithoutChangingAnything) {
  const InodeId file = pool.Create(std::string(255, 'n'));
  Must(MakeSymlink(meta, {}, kRootInode, "longest", std::string(4095, 't')));
  Must(meta.Commit());
  const auto make = [&](InodeId parent, const std::string& name, uint32_t mode = S_IFREG) {
    return ErrnoOf(MakeNode(meta, {}, parent, name, mode));
  };
  EXPECT_EQ(make(kRootInode, std::string(256, 'n')), ENAMETOOLONG);
  EXPECT_EQ(ErrnoOf(Lookup(meta, kRootInode, std::string(256, 'n'))), ENAMETOOLONG);
  EXPECT_EQ(make(kRootInode, "longest"), EEXIST);
  EXPECT_EQ(make(kRootInode, ""), ENOENT);
  for (const std::string& name : std::vector<std::string>{".", "..", "a/b", {"a\0b", 3}}) {
    EXPECT_EQ(make(kRootInode, name), EINVAL);
  }
  EXPECT_EQ(make(kRootInode, "new", S_IFLNK), EINVAL);
  EXPECT_EQ(make(file, "new"), ENOTDIR);
  EXPECT_EQ(make(InodeId{999}, "new"), ESTALE);
  EXPECT_EQ(ErrnoOf(MakeSymlink(meta, {}, kRootInode, "new", std::string(4096, 't'))),
            ENAMETOOLONG);
  EXPECT_EQ(ErrnoOf(Link(meta, kRootInode, kRootInode, "new")), EPERM);
  EXPECT_EQ(meta.Lock()->pending_changes(), 0U);
}

TEST_F(PosixNames, RemovesOnlyWhatItShould) {
  const InodeId file = pool.Create("directory/file");
  const InodeId directory = pool.Find("directory");
  EXPECT_EQ(ErrnoOf(Unlink(meta, kRootInode, "directory")), EISDIR);
  EXPECT_EQ(ErrnoOf(Unlink(meta, kRootInode, "absent")), ENOENT);
  EXPECT_EQ(ErrnoOf(RemoveDirectory(meta, directory, "file")), ENOTDIR);
  EXPECT_EQ(ErrnoOf(RemoveDirectory(meta, kRootInode, "directory")), ENOTEMPTY);
  Must(Link(meta, file, kRootInode, "second"));
  Must(Unlink(meta, directory, "file"));
  Must(RemoveDirectory(meta, kRootInode, "directory"));
  Must(PurgeIfOrphan(meta, file));
  EXPECT_EQ(Stat(file).links, 1U);
  EXPECT_EQ(Stat(directory).links, 0U);
  EXPECT_EQ(ErrnoOf(MakeNode(meta, {}, directory, "new", S_IFREG)), ENOENT);
}

TEST_F(PosixNames, DotFindsAnyInodeUntilItLosesItsLastName) {
  const InodeId file = pool.Create("a/b/file");
  EXPECT_EQ(Must(Lookup(meta, file, "."))->id, file);
  EXPECT_EQ(Must(Lookup(meta, pool.Find("a/b"), ".."))->id, pool.Find("a"));
  EXPECT_EQ(Must(Lookup(meta, kRootInode, ".."))->id, kRootInode);
  Must(Unlink(meta, pool.Find("a/b"), "file"));
  EXPECT_EQ(ErrnoOf(Lookup(meta, file, ".")), ESTALE);
  Must(PurgeIfOrphan(meta, file));
  EXPECT_EQ(ErrnoOf(Lookup(meta, file, ".")), ESTALE);
  Must(PurgeIfOrphan(meta, file));
}

TEST_F(PosixNames, ListsFromACookieUpToALimit) {
  for (const char* name : {"c", "a", "b"}) pool.Create(name);
  EXPECT_THAT(Names(kRootInode, 0), ElementsAre(".", "..", "c", "a", "b"));
  EXPECT_THAT(Names(kRootInode, 0, 1), ElementsAre("."));
  EXPECT_THAT(Names(kRootInode, 1, 2), ElementsAre("..", "c"));
  const uint64_t after_a = Must(ListDirectory(meta, kRootInode, 2, 2)).back().cookie;
  pool.Delete("a");
  pool.Create("a");
  EXPECT_THAT(Names(kRootInode, after_a), ElementsAre("b", "a"));
}

TEST_F(PosixNames, RenameKeepsPlacesInTheListing) {
  for (const char* name : {"first", "second", "third"}) pool.Create(name);
  const InodeId replaced = pool.Find("second");
  const InodeId replacement = pool.Create("temporary");
  EXPECT_EQ(Move("first", "renamed"), 0);
  EXPECT_EQ(Move("temporary", "second"), 0);
  EXPECT_EQ(Move("renamed", "third", RenameMode::kExchange), 0);
  EXPECT_THAT(Names(kRootInode), ElementsAre("renamed", "second", "third"));
  EXPECT_EQ(pool.Find("second"), replacement);
  EXPECT_EQ(Stat(replaced).links, 0U);
}

TEST_F(PosixNames, RenameRefusesWithoutChangingAnything) {
  const InodeId file = pool.Create("a/b/c/file");
  Must(Link(meta, file, kRootInode, "link"));
  Mkdir(kRootInode, "empty");
  Must(meta.Commit());
  EXPECT_EQ(Move("a", "a/b/c/inside"), EINVAL);
  EXPECT_EQ(Move("a", "a/b/c/file", RenameMode::kExchange), EINVAL);
  EXPECT_EQ(Move("a/b/c/file", "a", RenameMode::kExchange), EINVAL);
  EXPECT_EQ(Move("empty", "a"), ENOTEMPTY);
  EXPECT_EQ(Move("a/b/c", "a"), ENOTEMPTY);
  EXPECT_EQ(Move("empty", "link"), ENOTDIR);
  EXPECT_EQ(Move("link", "empty"), EISDIR);
  EXPECT_EQ(Move("a", "empty", RenameMode::kNoReplace), EEXIST);
  EXPECT_EQ(Move("a", "absent", RenameMode::kExchange), ENOENT);
  EXPECT_EQ(Move("absent", "a"), ENOENT);
  EXPECT_EQ(Move("link", "a/b/c/file"), 0);  // Two names of one file: both stay.
  EXPECT_EQ(meta.Lock()->pending_changes(), 0U);
}

TEST_F(PosixNames, MovingDirectoriesKeepsLinkCountsRight) {
  pool.Create("left/moved/file");
  const InodeId file = pool.Create("right/file");
  const InodeId left = pool.Find("left");
  const InodeId right = pool.Find("right");
  const InodeId moved = pool.Find("left/moved");
  Mkdir(left, "empty");
  Mkdir(right, "empty");
  EXPECT_THAT(Must(Rename(meta, left, "moved", right, "file", RenameMode::kExchange)),
              ElementsAre(moved));
  EXPECT_EQ(pool.Find("left/moved"), file);
  pool.ExpectSoundCatalog();
  EXPECT_EQ(Move("right/file", "right/empty"), 0);
  pool.ExpectSoundCatalog();
  EXPECT_EQ(Move("right/empty", "left/empty"), 0);
  EXPECT_EQ(Stat(left).links, 3U);
  EXPECT_EQ(Stat(right).links, 2U);
}

TEST_F(PosixNames, LinkCountsStopAtTheLimit) {
  const InodeId file = pool.Create("directory/file");
  const InodeId directory = pool.Find("directory");
  Mkdir(kRootInode, "other");
  SetLinks(file, kMaxLinks - 1);
  SetLinks(directory, kMaxLinks - 1);
  EXPECT_EQ(ErrnoOf(Link(meta, file, directory, "last")), 0);
  EXPECT_EQ(ErrnoOf(Link(meta, file, directory, "over")), EMLINK);
  Mkdir(directory, "sub");
  EXPECT_EQ(ErrnoOf(MakeNode(meta, {}, directory, "over", S_IFDIR)), EMLINK);
  EXPECT_EQ(Move("other", "directory/over"), EMLINK);
  EXPECT_EQ(Move("other", "directory/sub"), 0);
  SetLinks(file, 2);
  SetLinks(directory, 3);
}

TEST_F(PosixNames, ChangesSetTheTimesOfWhatTheyTouch) {
  const InodeId file = pool.Create("from/file");
  const InodeId to = Mkdir(kRootInode, "to");
  const Timestamp made = meta.Now();
  pool.clock.Advance(1s);
  EXPECT_EQ(Move("from/file", "to/file"), 0);
  EXPECT_EQ(Stat(file).mtime, made);
  EXPECT_EQ(Stat(file).ctime, meta.Now());
  EXPECT_EQ(Stat(to).mtime, meta.Now());
  EXPECT_EQ(Stat(pool.Find("from")).mtime, meta.Now());
  EXPECT_EQ(Stat(kRootInode).ctime, made);
}

TEST(PosixOrphans, AreSweptAtTheNextOpenHoweverManyExtentsTheyHave) {
  TestPool pool;
  const InodeId file = pool.Create("file");
  for (uint64_t i = 0; i < 1100; ++i) Must(pool.Write(file, 2 * i, "x"));
  Must(Unlink(pool.meta(), kRootInode, "file"));
  Must(pool.meta().Commit());
  EXPECT_EQ(Must(pool.Read(file, 0, 1)), "x");
  pool.CutPower();
  Must(pool.Open());
  EXPECT_EQ(ErrnoOf(GetAttributes(pool.meta(), file)), ESTALE);
  EXPECT_EQ(pool.meta().Lock()->blobs.logged_bytes(), 0U);
  pool.ExpectSoundCatalog();
}

}  // namespace
}  // namespace archivefs
