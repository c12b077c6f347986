// Making, listing, renaming and removing names.
#include <gtest/gtest.h>
#include <sys/stat.h>

#include <cerrno>

#include "pool/attributes.h"
#include "pool/create.h"
#include "pool/names.h"
#include "pool/rename.h"
#include "test_pool.h"

namespace archivefs {
namespace {

using testing::ElementsAre;

class PosixNames : public testing::Test {
 protected:
  void TearDown() override { pool.ExpectSoundCatalog(); }

  InodeId Mkdir(InodeId parent, std::string_view name) {
    return Must(MakeNode(ledger, {}, parent, name, S_IFDIR | 0755)).id;
  }

  Inode Stat(InodeId id) { return Must(GetAttributes(ledger, id)); }

  std::vector<std::string> Names(InodeId directory, uint64_t after = 2, size_t limit = 100) {
    std::vector<std::string> names;
    for (DirectoryEntry& entry : Must(ListDirectory(ledger, directory, after, limit))) {
      names.push_back(std::move(entry.name));
    }
    return names;
  }

  // By paths from the root.
  int Move(const Path& from, const Path& to, RenameMode mode = RenameMode::kReplace) {
    return ErrnoOf(Rename(ledger, pool.Find(from.parent_path().string()), from.filename().string(),
                          pool.Find(to.parent_path().string()), to.filename().string(), mode));
  }

  void SetLinks(InodeId id, uint32_t links) {
    Inode inode = Stat(id);
    inode.links = links;
    Must(Must(ledger.Write())->inodes.Update(inode));
  }

  TestPool pool;
  Ledger& ledger = pool.ledger();
};

TEST_F(PosixNames, RefusesNamesAndKindsThatCannotBeWithoutChangingAnything) {
  const InodeId file = pool.Create(std::string(255, 'n'));
  Must(MakeSymlink(ledger, {}, kRootInode, "longest", std::string(4095, 't')));
  Must(ledger.Commit());
  const auto make = [&](InodeId parent, const std::string& name, uint32_t mode = S_IFREG) {
    return ErrnoOf(MakeNode(ledger, {}, parent, name, mode));
  };
  EXPECT_EQ(make(kRootInode, std::string(256, 'n')), ENAMETOOLONG);
  EXPECT_EQ(ErrnoOf(Lookup(ledger, kRootInode, std::string(256, 'n'))), ENAMETOOLONG);
  EXPECT_EQ(make(kRootInode, "longest"), EEXIST);
  EXPECT_EQ(make(kRootInode, ""), ENOENT);
  for (const std::string& name : std::vector<std::string>{".", "..", "a/b", {"a\0b", 3}}) {
    EXPECT_EQ(make(kRootInode, name), EINVAL);
  }
  EXPECT_EQ(make(kRootInode, "new", S_IFLNK), EINVAL);
  EXPECT_EQ(make(file, "new"), ENOTDIR);
  EXPECT_EQ(make(InodeId{999}, "new"), ESTALE);
  EXPECT_EQ(ErrnoOf(MakeSymlink(ledger, {}, kRootInode, "new", std::string(4096, 't'))),
            ENAMETOOLONG);
  EXPECT_EQ(ErrnoOf(Link(ledger, kRootInode, kRootInode, "new")), EPERM);
  EXPECT_EQ(ledger.Read()->pending_changes(), 0U);
}

TEST_F(PosixNames, RemovesOnlyWhatItShould) {
  const InodeId file = pool.Create("directory/file");
  const InodeId directory = pool.Find("directory");
  EXPECT_EQ(ErrnoOf(Unlink(ledger, kRootInode, "directory")), EISDIR);
  EXPECT_EQ(ErrnoOf(Unlink(ledger, kRootInode, "absent")), ENOENT);
  EXPECT_EQ(ErrnoOf(RemoveDirectory(ledger, directory, "file")), ENOTDIR);
  EXPECT_EQ(ErrnoOf(RemoveDirectory(ledger, kRootInode, "directory")), ENOTEMPTY);
  Must(Link(ledger, file, kRootInode, "second"));
  Must(Unlink(ledger, directory, "file"));
  Must(RemoveDirectory(ledger, kRootInode, "directory"));
  Must(PurgeIfOrphan(ledger, file));
  EXPECT_EQ(Stat(file).links, 1U);
  EXPECT_EQ(Stat(directory).links, 0U);
  EXPECT_EQ(ErrnoOf(MakeNode(ledger, {}, directory, "new", S_IFREG)), ENOENT);
}

TEST_F(PosixNames, DotFindsAnyInodeUntilItLosesItsLastName) {
  const InodeId file = pool.Create("a/b/file");
  EXPECT_EQ(Must(Lookup(ledger, file, "."))->id, file);
  EXPECT_EQ(Must(Lookup(ledger, pool.Find("a/b"), ".."))->id, pool.Find("a"));
  EXPECT_EQ(Must(Lookup(ledger, kRootInode, ".."))->id, kRootInode);
  Must(Unlink(ledger, pool.Find("a/b"), "file"));
  EXPECT_EQ(ErrnoOf(Lookup(ledger, file, ".")), ESTALE);
  EXPECT_EQ(ErrnoOf(Link(ledger, file, kRootInode, "back")), ENOENT);
  Must(PurgeIfOrphan(ledger, file));
  EXPECT_EQ(ErrnoOf(Lookup(ledger, file, ".")), ESTALE);
  Must(PurgeIfOrphan(ledger, file));
}

TEST_F(PosixNames, ListsFromACookieUpToALimit) {
  for (const char* name : {"c", "a", "b"}) pool.Create(name);
  EXPECT_THAT(Names(kRootInode, 0), ElementsAre(".", "..", "c", "a", "b"));
  EXPECT_THAT(Names(kRootInode, 0, 1), ElementsAre("."));
  EXPECT_THAT(Names(kRootInode, 1, 2), ElementsAre("..", "c"));
  const uint64_t after_a = Must(ListDirectory(ledger, kRootInode, 2, 2)).back().cookie;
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
  Must(Link(ledger, file, kRootInode, "link"));
  Mkdir(kRootInode, "empty");
  Must(ledger.Commit());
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
  EXPECT_EQ(ledger.Read()->pending_changes(), 0U);
}

TEST_F(PosixNames, MovingDirectoriesKeepsLinkCountsRight) {
  pool.Create("left/moved/file");
  const InodeId file = pool.Create("right/file");
  const InodeId left = pool.Find("left");
  const InodeId right = pool.Find("right");
  const InodeId moved = pool.Find("left/moved");
  Mkdir(left, "empty");
  Mkdir(right, "empty");
  EXPECT_THAT(Must(Rename(ledger, left, "moved", right, "file", RenameMode::kExchange)),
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
  EXPECT_EQ(ErrnoOf(Link(ledger, file, directory, "last")), 0);
  EXPECT_EQ(ErrnoOf(Link(ledger, file, directory, "over")), EMLINK);
  Mkdir(directory, "sub");
  EXPECT_EQ(ErrnoOf(MakeNode(ledger, {}, directory, "over", S_IFDIR)), EMLINK);
  EXPECT_EQ(Move("other", "directory/over"), EMLINK);
  EXPECT_EQ(Move("other", "directory/sub"), 0);
  SetLinks(file, 2);
  SetLinks(directory, 3);
}

TEST_F(PosixNames, ChangesSetTheTimesOfWhatTheyTouch) {
  const InodeId file = pool.Create("from/file");
  const InodeId to = Mkdir(kRootInode, "to");
  const Timestamp made = ledger.Now();
  pool.clock.Advance(1s);
  EXPECT_EQ(Move("from/file", "to/file"), 0);
  EXPECT_EQ(Stat(file).mtime, made);
  EXPECT_EQ(Stat(file).ctime, ledger.Now());
  EXPECT_EQ(Stat(to).mtime, ledger.Now());
  EXPECT_EQ(Stat(pool.Find("from")).mtime, ledger.Now());
  EXPECT_EQ(Stat(kRootInode).ctime, made);
}

TEST(PosixOrphans, AreSweptAtTheNextOpenHoweverManyExtentsTheyHave) {
  TestPool pool;
  const InodeId file = pool.Create("file");
  for (uint64_t i = 0; i < 1100; ++i) Must(pool.Write(file, 2 * i, "x"));
  Must(Unlink(pool.ledger(), kRootInode, "file"));
  Must(pool.ledger().Commit());
  EXPECT_EQ(Must(pool.Read(file, 0, 1)), "x");
  pool.CutPower();
  Must(pool.Open());
  EXPECT_EQ(ErrnoOf(GetAttributes(pool.ledger(), file)), ESTALE);
  EXPECT_EQ(pool.ledger().Read()->blobs.logged_bytes(), 0U);
  pool.ExpectSoundCatalog();
}

}  // namespace
}  // namespace archivefs
