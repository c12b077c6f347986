#include "pool/recovery/extract.h"

#include <sys/stat.h>
#include <sys/xattr.h>

#include <boost/filesystem/operations.hpp>

#include "pool/maintenance/backup.h"
#include "pool/posix/attributes.h"
#include "pool/posix/create.h"
#include "pool/posix/xattrs.h"
#include "recover_fixture.h"

namespace archivefs::disaster {
namespace {

class ExtractTest : public testing::Test {
 protected:
  Result<ExtractReport> Run(std::vector<std::string> paths = {}) {
    return Extract({.to = out, .paths = std::move(paths), .config = test.config()}, op,
                   test.platform());
  }

  void LosePool() {
    test.MakeCold();
    test.Close();
    test.env.RemoveTree("/cache1");
  }

  void InterruptWhenExtracting() {
    std::stop_source stop;
    op.stop = stop.get_token();
    op.progress = [stop](std::string_view step, uint64_t, uint64_t) mutable {
      if (step == "extracting") stop.request_stop();
    };
  }

  std::string Contents(const Path& path) const {
    return Must(ReadFile(Env::Posix(), out / path, kGiB));
  }

  std::vector<std::string> Names(const Path& path = "") const {
    return Must(Env::Posix().List(out / path));
  }

  struct stat Info(const Path& path) const {
    struct stat info {};
    EXPECT_EQ(lstat((out / path).c_str(), &info), 0) << path;
    return info;
  }

  TestPool test{TwoGroups()};
  OpContext op;
  ScratchDirectory scratch;
  const Path out = scratch.path() / "out";
};

TEST_F(ExtractTest, KeepsEveryKindOfFileAndItsAttributes) {
  const std::string data = RandomBytes(700'000, 1);
  const InodeId file = test.Put("dir/file", data);
  Must(SetXattr(test.meta(), {}, file, "user.colour", "blue"));
  Must(SetAttributes(test.meta(), file, {.mode = 0440, .mtime = Timestamp{1000, 7}}));
  Must(Link(test.meta(), file, kRootInode, "link"));
  Must(MakeSymlink(test.meta(), {}, kRootInode, "symlink", "dir/file"));
  Must(MakeNode(test.meta(), {}, kRootInode, "fifo", S_IFIFO | 0640));
  const InodeId sparse = test.Create("sparse");
  Must(test.Write(sparse, 8 * kMiB, "middle"));
  Must(SetAttributes(test.meta(), sparse, {.size = 16 * kMiB}));
  test.Create("empty");
  Must(SetAttributes(test.meta(), test.Find("dir"), {.mode = 0750, .mtime = Timestamp{2000}}));
  LosePool();
  test.Unplug(1);
  test.Unplug(6);
  const uint64_t writes = test.env.MutatingCalls();

  const ExtractReport report = Must(Run());
  EXPECT_EQ(test.env.MutatingCalls(), writes);
  EXPECT_EQ(report.files, 6);
  EXPECT_THAT(report.lost.files, testing::IsEmpty());
  EXPECT_THAT(Names(), testing::ElementsAre("dir", "empty", "fifo", "link", "sparse", "symlink"));
  EXPECT_EQ(Contents("dir/file"), data);
  EXPECT_EQ(Info("link").st_ino, Info("dir/file").st_ino);
  EXPECT_EQ(Info("link").st_nlink, 2);
  EXPECT_EQ(Info("link").st_mode, S_IFREG | 0440);
  EXPECT_EQ(Info("link").st_mtim.tv_sec, 1000);
  EXPECT_EQ(Info("link").st_mtim.tv_nsec, 7);
  EXPECT_EQ(Info("dir").st_mode, S_IFDIR | 0750);
  EXPECT_EQ(Info("dir").st_mtim.tv_sec, 2000);
  EXPECT_EQ(Info("fifo").st_mode, S_IFIFO | 0640);
  EXPECT_EQ(boost::filesystem::read_symlink(out / "symlink"), "dir/file");
  EXPECT_EQ(Info("sparse").st_size, 16 * kMiB);
  EXPECT_LT(Info("sparse").st_blocks, 2048);
  EXPECT_EQ(Contents("sparse").substr(8 * kMiB - 1, 8), std::string("\0middle\0", 8));
  // Not every file system has user attributes.
  const ssize_t xattr_size = getxattr((out / "link").c_str(), "user.colour", nullptr, 0);
  EXPECT_TRUE(xattr_size == 4 || (errno == ENOTSUP && report.attributes_refused > 0));
}

TEST_F(ExtractTest, ReadsAGroupAtATime) {
  for (uint32_t i = 0; i < 6; ++i) {
    test.Put(std::to_string(i), RandomBytes(1000, i));
    FlushTo(test, i % 2);
  }
  LosePool();
  const uint64_t starts = test.starts();
  Must(Run());
  for (uint32_t i = 0; i < 6; ++i) EXPECT_EQ(Contents(std::to_string(i)), RandomBytes(1000, i));
  EXPECT_LE(test.starts() - starts, 12) << "once to look for the catalog, and once to read";
  EXPECT_EQ(test.most_spinning(), 3);
  EXPECT_EQ(test.spinning(), 0);
}

TEST_F(ExtractTest, TakesChosenPathsFromDisksWithNoConfiguration) {
  for (const char* path : {"a/b/one", "a/b/two", "a/three", "c/four", "c/five"}) {
    test.Put(path, path);
  }
  LosePool();
  test.env.RenameTree("/disks/d2", "/disks/d12");
  ExtractRequest request{.to = out, .paths = {"/a/b/", "c/four", "a/b/one"}};
  for (const size_t disk : {5U, 12U, 1U, 3U, 4U, 6U}) {
    request.disks.push_back(TestPool::DiskPath(disk));
  }
  SpinByHand(test, 5);
  EXPECT_EQ(Must(Extract(request, {}, test.platform())).files, 3);
  EXPECT_THAT(Names("a"), testing::ElementsAre("b"));
  EXPECT_THAT(Names("c"), testing::ElementsAre("four"));
  EXPECT_EQ(Contents("a/b/two"), "a/b/two");
}

TEST_F(ExtractTest, GoesOnPastLostDataAndNeverPassesItOff) {
  const std::string data = RandomBytes(4 * kFragmentSize, 1);
  test.Put("torn", data);
  FlushTo(test, 0);
  const std::vector<size_t> disks = DisksOf(test, 0);
  for (const size_t disk : disks) test.env.FlipBit(test.Shards(disk).at(0), 50'000);
  test.Put("torn.damaged", "sound");
  FlushTo(test, 1);
  test.Put("logged", "logged");
  test.BackUpCatalog();
  test.Close();

  const ExtractReport report = Must(Run());
  ASSERT_THAT(PathsIn(report.lost), testing::ElementsAre("/torn"));
  EXPECT_TRUE(report.rolled_back);
  EXPECT_EQ(report.lost.files[0].lost_bytes, 2 * kFragmentSize);
  EXPECT_THAT(Names(), testing::ElementsAre("torn.damaged", "torn.damaged_"));
  EXPECT_EQ(Contents("torn.damaged"), "sound");
  EXPECT_EQ(Contents("torn.damaged_").substr(2 * kFragmentSize), data.substr(2 * kFragmentSize));
}

TEST_F(ExtractTest, StaysInsideWhateverTheCatalogHolds) {
  const InodeId file = test.Put("dir/file", "contents");
  const InodeId directory = test.Find("dir");
  const InodeId link =
      Must(MakeSymlink(test.meta(), {}, kRootInode, "link", scratch.path().string())).id;
  {
    const MetaStore::Txn catalog = Must(test.meta().LockForUpdate());
    for (const char* name : {"../escaped", "link/escaped", "..", "link"}) {
      Must(catalog->names.Insert(kRootInode, name, file));
    }
    Must(catalog->names.Insert(directory, "loop", directory));
    Must(catalog->names.Insert(link, "escaped", file));
  }
  LosePool();
  EXPECT_EQ(Must(Run()).errors.size(), 5);
  EXPECT_THAT(Must(Env::Posix().List(scratch.path())), testing::ElementsAre("out"));
  EXPECT_EQ(Contents("dir/file"), "contents");
}

TEST_F(ExtractTest, GoesOnPastDamagedRows) {
  const InodeId huge = test.Put("huge", "huge");
  const InodeId cut = test.Put("cut", "cut");
  const InodeId odd = test.Create("odd");
  const InodeId link = test.Create("link");
  test.Put("sound", "sound");
  test.Flush();
  {
    const MetaStore::Txn catalog = Must(test.meta().LockForUpdate());
    const auto change = [&](InodeId id, const std::function<void(Inode&)>& edit) {
      Inode inode = Must(catalog->inodes.Get(id));
      edit(inode);
      Must(catalog->inodes.Update(inode));
    };
    change(huge, [](Inode& inode) { inode.size = UINT64_MAX; });
    change(cut, [](Inode& inode) { inode.size = inode.stored = 10; });
    change(odd, [](Inode& inode) { inode.mode = S_IFMT; });
    change(link, [](Inode& inode) { inode.mode = S_IFLNK; });  // It has no target.
  }
  LosePool();
  const ExtractReport report = Must(Run());
  EXPECT_THAT(report.errors, testing::UnorderedElementsAre(testing::StartsWith("/huge: "),
                                                           testing::StartsWith("/odd: "),
                                                           testing::StartsWith("/link: ")));
  EXPECT_THAT(PathsIn(report.lost), testing::ElementsAre("/cut"));
  EXPECT_THAT(Names(), testing::ElementsAre("cut.damaged", "sound"));
}

TEST_F(ExtractTest, AnInterruptionLeavesDeepFilesInPlace) {
  std::string directory;
  for (int i = 0; i < 70; ++i) directory += "d/";
  test.Create(directory + "empty");
  test.Put("last", "last");
  LosePool();
  InterruptWhenExtracting();
  EXPECT_TRUE(FailsWith(Run(), Code::kCancelled));
  EXPECT_THAT(Names(directory), testing::ElementsAre("empty"));
  EXPECT_THAT(Names(), testing::Each(testing::Not(testing::StartsWith("."))));
}

TEST_F(ExtractTest, AnInterruptionLeavesNoHalfFile) {
  test.Put("first", "first");
  test.Flush();
  test.Put("second", "second");
  LosePool();
  InterruptWhenExtracting();
  EXPECT_TRUE(FailsWith(Run(), Code::kCancelled));
  ASSERT_EQ(Names().size(), 1);
  EXPECT_EQ(Contents(Names()[0]), Names()[0]);
  EXPECT_EQ(test.spinning(), 0);
}

TEST_F(ExtractTest, Refusals) {
  EXPECT_TRUE(FailsWith(Run(), Code::kBusy, "unmount"));
  LosePool();
  EXPECT_TRUE(FailsWith(Run({"absent"}), Code::kInvalid, "has no absent"));
  EXPECT_FALSE(boost::filesystem::exists(out));
  Must(Env::Posix().MakeDirectory(out));
  Must(ReplaceFile(Env::Posix(), out / "mine", "mine"));
  EXPECT_TRUE(FailsWith(Run(), Code::kInvalid, "not empty"));
  EXPECT_THAT(Names(), testing::ElementsAre("mine"));
  EXPECT_TRUE(FailsWith(Extract({.to = out / "in", .disks = {out}}, {}, test.platform()),
                        Code::kInvalid, "is on the data disk"));
}

}  // namespace
}  // namespace archivefs::disaster
