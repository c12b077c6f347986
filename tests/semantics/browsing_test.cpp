// Snapshots, as programs see them through the kernel and its caches.
#include <dirent.h>
#include <unistd.h>

#include <boost/filesystem/operations.hpp>
#include <memory>

#include "../mount/fixture.h"
#include "../mount/posix_calls.h"
#include "config/loader.h"
#include "pool/pool.h"
#include "support/result_matchers.h"

namespace archivefs {
namespace {

using testing::ElementsAre;

class BrowsingTest : public MountTest {
 protected:
  Path snapshots() const { return mount() / ".archivefs/snapshots"; }
  void Take(const std::string& name) const { MustCtl({"snapshot", "create", name}); }
  void Delete(const std::string& name) const { MustCtl({"snapshot", "delete", name}); }

  static int StatError(const Path& path) {
    struct stat ignored {};
    return ErrnoAfter(lstat(path.c_str(), &ignored));
  }

  static std::vector<std::string> ListAgain(DIR* directory) {
    rewinddir(directory);
    std::vector<std::string> names;
    while (const dirent* entry = readdir(directory)) names.emplace_back(entry->d_name);
    return names;
  }
};

TEST_F(BrowsingTest, ASnapshotShowsTheTreeOfItsTimeAndIsNotListed) {
  Start();
  MustShell(R"sh(mkdir -p source/a/b; cd source
    head -c 300000 /dev/urandom > a/file; ln a/file a/b/link; ln -s ../file a/b/symlink
    mkfifo fifo; mknod device c 1 3; echo secret > private; chmod 600 private
    setfattr -n user.note -v text a/file; setfacl -m u:1234:rw a/file; setfacl -m d:g:56:rx a
    find . -exec touch -h -d '2001-02-03 04:05:06.123456789' {} +
    rsync -aHAX ./ "$MNT")sh");
  Take("s");
  MustShell("chmod 644 mnt/private; echo changed > mnt/a/file; rm -r mnt/a mnt/fifo");
  const std::string inodes = "find mnt/.archivefs -printf '%i %p\n'";
  const std::string before = MustShell(inodes);
  MakeCold();
  EXPECT_EQ(
      MustShell("rsync -aHAXnci --modify-window=-1 --delete source/ mnt/.archivefs/snapshots/s/"),
      "");
  EXPECT_EQ(MustShell(inodes), before);
  EXPECT_NE(StatOf(snapshots() / "s/private").st_ino, StatOf(mount() / "private").st_ino);
  EXPECT_EQ(MustShell("ls -A mnt"), "device\nprivate\n");
  MustShell(kAsUser + kRefused + R"sh(cd mnt
    as_user cat private; as_user ls .archivefs/snapshots/s
    refused as_user cat .archivefs/snapshots/s/private
    cd .archivefs/snapshots/s/a/b; test ../../../../.. -ef "$MNT")sh");
}

TEST_F(BrowsingTest, NothingInOrAboveASnapshotCanBeChanged) {
  Start();
  MustShell("mkdir -p mnt/dir/empty mnt/spare; echo old > mnt/dir/file; echo new > mnt/live");
  Take("s");
  const std::string describe = "find mnt mnt/.archivefs -printf '%p %m %n %s %T@ %C@\n'";
  const std::string before = MustShell(describe);
  for (const std::string command : {"touch $S/new",
                                    "mkdir $S/new",
                                    "ln -s x $S/new",
                                    "mkfifo $S/new",
                                    "ln mnt/live $S/new",
                                    "mv $S/file $S/new",
                                    "mv $S/file mnt/live",
                                    "mv mnt/live $S/file",
                                    "mv mnt/live $S/new",
                                    "rm $S/file",
                                    "rmdir $S/empty",
                                    "chmod 777 $S/file",
                                    "chown 1 $S/file",
                                    "touch $S/file",
                                    "truncate -s 0 $S/file",
                                    ": > $S/file",
                                    ": >> $S/file",
                                    ": <> $S/file",
                                    "cp mnt/live $S/file",
                                    "fallocate -l 1M $S/file",
                                    "setfattr -n user.a -v b $S/file",
                                    "setfacl -m u:1:r $S/file",
                                    "chattr +i $S/file",
                                    "chattr +a $S",
                                    "rmdir $H/snapshots/s",
                                    "mv $H/snapshots/{s,t}",
                                    "mkdir $H/snapshots/t",
                                    "mv mnt/spare $H/snapshots/t",
                                    "rmdir $H/snapshots",
                                    "touch $H/new",
                                    "chmod 777 $H/snapshots",
                                    "chattr +i $H",
                                    "rmdir $H",
                                    "mv $H mnt/moved",
                                    "mv -T mnt/spare $H"}) {
    EXPECT_THAT(Shell("H=mnt/.archivefs; S=$H/snapshots/s/dir; " + command).err,
                testing::HasSubstr("Read-only file system"))
        << command;
  }
  const Path file = snapshots() / "s/dir/file";
  EXPECT_EQ(ErrnoAfter(open(file.c_str(), O_RDONLY | O_TRUNC)), EROFS);
  EXPECT_EQ(ErrnoAfter(link(file.c_str(), (mount() / "new").c_str())), EXDEV);
  EXPECT_EQ(MustShell(describe), before);
  EXPECT_EQ(ReadWholeFile(file), "old\n");
}

TEST_F(BrowsingTest, SnapshotsAppearAndVanishAtOnce) {
  Start();
  const std::unique_ptr<DIR, int (*)(DIR*)> held(opendir(snapshots().c_str()), closedir);
  ASSERT_NE(held, nullptr);
  for (const std::string contents : {"first", "second"}) {
    WriteWholeFile(mount() / "file", contents);
    EXPECT_EQ(StatError(snapshots() / "s"), ENOENT);
    EXPECT_THAT(ListAgain(held.get()), ElementsAre(".", ".."));
    Take("s");
    EXPECT_THAT(ListAgain(held.get()), ElementsAre(".", "..", "s"));
    EXPECT_EQ(StatOf(snapshots()).st_nlink, 3U);
    EXPECT_EQ(ReadWholeFile(snapshots() / "s/file"), contents);

    const Descriptor inside = OpenPath(snapshots() / "s", O_RDONLY | O_DIRECTORY);
    Delete("s");
    EXPECT_THAT(ListAgain(held.get()), ElementsAre(".", ".."));
    EXPECT_EQ(ErrnoAfter(openat(inside.get(), "file", O_RDONLY)), ESTALE);
    EXPECT_EQ(StatError(snapshots() / "s/file"), ENOENT);
    struct stat ignored {};
    EXPECT_TRUE(Eventually([&] { return ErrnoAfter(fstat(inside.get(), &ignored)) == ESTALE; }));
  }
}

TEST_F(BrowsingTest, ARealEntryOfAnOldPoolKeepsItsNameUntilItGoes) {
  Start();
  MustShell("echo mine > mnt/placeholder");
  Unmount();
  {
    // Only an older version could give an entry this name.
    const auto pool =
        Must(Pool::Open(Must(LoadConfig(Env::Posix(), config())), Pool::Mode::kCommand));
    Name entry = Must(pool->meta().Lock()->names.Find(kRootInode, "placeholder")).value();
    entry.name = kHiddenDirectoryName;
    Must(Must(pool->meta().LockForUpdate())->names.Update(entry));
    Must(pool->Close());
  }
  Mount();
  Take("s");
  EXPECT_EQ(MustShell("ls -A mnt; cat mnt/.archivefs mnt/.archivefs_/snapshots/s/.archivefs"),
            ".archivefs\nmine\nmine\n");
  MustShell("rm mnt/.archivefs");
  EXPECT_EQ(StatError(mount() / ".archivefs_"), ENOENT);
  EXPECT_EQ(ReadWholeFile(snapshots() / "s/.archivefs"), "mine\n");
}

TEST_F(BrowsingTest, FileHandlesOutliveTheKernelsCachesButNotTheSnapshot) {
  Start();
  MustShell("mkdir -p mnt/a/b; echo text > mnt/a/b/file");
  Take("s");
  MustShell("rm -r mnt/a");
  const Path file = snapshots() / "s/a/b/file";
  KernelHandle file_handle(file);
  const auto expect_to_open = [&](KernelHandle& handle, const Path& path) {
    const Descriptor opened = handle.Open(OpenPath(mount(), O_RDONLY));
    ASSERT_EQ(ErrnoAfter(opened.get()), 0) << path;
    if (path == file) {
      EXPECT_EQ(ReadAt(opened, 0, 100), "text\n");
    } else {
      EXPECT_EQ(boost::filesystem::read_symlink("/proc/self/fd/" + std::to_string(opened.get())),
                path);
    }
  };
  for (Path path = file; path != mount(); path = path.parent_path()) {
    KernelHandle handle(path);
    // A remount makes the kernel drop this file system's unused names and inodes.
    MustShell("archivefs pool.toml mnt -o remount");
    expect_to_open(handle, path);
    Remount();
    expect_to_open(handle, path);
  }
  KernelHandle directory_handle(file.parent_path());
  Delete("s");
  EXPECT_EQ(ErrnoAfter(file_handle.Open(OpenPath(mount(), O_RDONLY)).get()), ESTALE);
  Take("s");
  Remount();
  for (KernelHandle* handle : {&file_handle, &directory_handle}) {
    EXPECT_EQ(ErrnoAfter(handle->Open(OpenPath(mount(), O_RDONLY)).get()), ESTALE);
  }
}

TEST_F(BrowsingTest, CopyingOutOfASnapshotSharesColdDataAndWakesNoDisk) {
  Start({.witness = true});
  MustShell(R"sh(mkdir source; head -c 5M /dev/urandom > source/large; echo small > source/small
    ln source/small source/link; cp -a source mnt/tree)sh");
  Take("s");
  MustShell("rm -r mnt/tree");
  MakeCold();
  MustCtl({"sleep"});
  const size_t spin_ups = SpinUps();
  const uint64_t free_bytes = FreeBytesOf(mount());
  MustShell("cp -a mnt/.archivefs/snapshots/s/tree mnt/back; sync mnt");
  EXPECT_EQ(SpinUps(), spin_ups);
  EXPECT_GT(FreeBytesOf(mount()) + kMiB, free_bytes);
  Delete("s");
  MakeCold();
  MustShell("diff -r source mnt/back; test mnt/back/small -ef mnt/back/link");
}

}  // namespace
}  // namespace archivefs
