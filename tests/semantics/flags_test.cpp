// chattr +i and +a through the kernel. tests/snapshots/protection_test.cpp has each rule.
#include <linux/falloc.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "../mount/fixture.h"
#include "../mount/posix_calls.h"

namespace archivefs {
namespace {

class FlagsTest : public MountTest {
 protected:
  Path file() const { return mount() / "file"; }
  std::string FlagsOf(const std::string& path) const {
    return MustShell("lsattr -d mnt/" + path + " | cut -d' ' -f1 | tr -d '\n-'");
  }
};

TEST_F(FlagsTest, FlagsBindRootAndSurviveAKill) {
  Start();
  MustShell(kAsUser + kRefused + R"sh(cd mnt
    mkdir fixed growing; touch fixed/a growing/a; echo one > file; echo one > log; chown 1000 file
    refused as_user chattr +i file
    refused chattr +d file
    before=$(stat -c %z file); chattr +i file fixed; test "$(stat -c %z file)" != "$before"
    chattr +a log growing
    refused as_user chattr -i file
    sync .)sh");
  KillDaemon();
  Mount();
  EXPECT_EQ(FlagsOf("file") + FlagsOf("fixed") + FlagsOf("log") + FlagsOf("growing"), "iiaa");
  for (const std::string command :
       {": > file", ": >> file", "rm -f file", "mv file new", "ln file new", "chmod 0 file",
        "touch file", ": > log", ": <> log", "truncate -s 0 log", "rm -f log",
        "touch -d 2001-01-01 log", "touch fixed/b", "rm fixed/a", "mv fixed new", "rm growing/a",
        "mv growing/{a,b}"}) {
    EXPECT_THAT(Shell("cd mnt; " + command).err, testing::HasSubstr("Operation not permitted"))
        << command;
  }
  EXPECT_EQ(MustShell("cd mnt; echo two >> log; touch log growing/b; cat file log"),
            "one\none\ntwo\n");
  MustShell("chattr -R -ia mnt; rm -r mnt/*");
}

TEST_F(FlagsTest, TheExtendedIoctlsShowAndSetTheSameFlags) {
  Start();
  const Descriptor handle = OpenPath(file(), O_RDONLY | O_CREAT);
  fsxattr attributes{.fsx_xflags = FS_XFLAG_APPEND};
  MustSucceed(ioctl(handle.get(), FS_IOC_FSSETXATTR, &attributes));
  EXPECT_EQ(FlagsOf("file"), "a");
  attributes.fsx_projid = 5;
  EXPECT_EQ(ErrnoAfter(ioctl(handle.get(), FS_IOC_FSSETXATTR, &attributes)), EOPNOTSUPP);
  MustShell("chattr =i mnt/file");
  MustSucceed(ioctl(handle.get(), FS_IOC_FSGETXATTR, &attributes));
  EXPECT_EQ(attributes.fsx_xflags, FS_XFLAG_IMMUTABLE);
  EXPECT_EQ(ErrnoAfter(ioctl(handle.get(), FS_IOC_GETVERSION, &attributes)), ENOTTY);
}

TEST_F(FlagsTest, HandlesThatWereOpenBeforeChangeNothing) {
  Start();
  const std::string contents(8192, 'o');
  for (const std::string flag : {"i", "a"}) {
    for (const int access : {O_WRONLY, O_RDWR, O_WRONLY | O_DIRECT}) {
      WriteWholeFile(file(), contents);
      WriteWholeFile(mount() / "other", "other");
      const Descriptor handle = OpenPath(file(), access);
      MustShell("chattr +" + flag + " mnt/file");
      const struct stat before = StatOf(file());
      EXPECT_EQ(ReadWholeFile(file()), contents);
      EXPECT_EQ(ErrnoAfter(pwrite(handle.get(), "new", 3, 10)), EPERM);
      EXPECT_EQ(ErrnoAfter(ftruncate(handle.get(), 0)), EPERM);
      EXPECT_EQ(
          ErrnoAfter(fallocate(handle.get(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0, 10)),
          EPERM);
      const Descriptor source = OpenPath(mount() / "other", O_RDONLY);
      EXPECT_EQ(ErrnoAfter(copy_file_range(source.get(), nullptr, handle.get(), nullptr, 5, 0)),
                EPERM);
      EXPECT_EQ(ReadWholeFile(file()), contents);
      EXPECT_EQ(StatOf(file()).st_mtim.tv_nsec, before.st_mtim.tv_nsec);
      EXPECT_EQ(ErrnoAfter(pwrite(handle.get(), "end", 3, 8192)), flag == "a" ? 0 : EPERM);
      MustShell("chattr -ia mnt/file");
    }
  }
}

TEST_F(FlagsTest, AMappingKeepsItsEarlierStoresAndLosesItsLaterOnes) {
  Start();
  for (const std::string flag : {"i", "a"}) {
    WriteWholeFile(file(), "......");
    {
      const Descriptor handle = OpenPath(file(), O_RDWR);
      SharedMapping mapping(handle, 6);
      mapping.Store(0, "old");
      MustShell("chattr +" + flag + " mnt/file");
      mapping.Store(3, "new");
      EXPECT_EQ(ReadWholeFile(file()), "old...");
      mapping.Store(3, "NEW");
      EXPECT_THROW(mapping.Sync(), std::exception);
      EXPECT_TRUE(Eventually([&] { return mapping.Load(0, 6) == "old..."; }));
      mapping.Store(3, "end");
    }
    EXPECT_EQ(ReadWholeFile(file()), "old...");
    Remount();
    EXPECT_EQ(ReadWholeFile(file()), "old...");
    MustShell("chattr -ia mnt/file");
  }
}

}  // namespace
}  // namespace archivefs
