#include <gmock/gmock.h>

#include "../mount/fixture.h"

namespace archivefs {
namespace {

using testing::HasSubstr;

class CacheVerbsTest : public MountTest {
 protected:
  void StartSmall(int cache_directories = 1) {
    Start({.disks = 2,
           .data = 1,
           .parity = 1,
           .cache_directories = cache_directories,
           .witness = true});
    WriteWholeFile(mount() / "file", "contents");
  }
};

TEST_F(CacheVerbsTest, TheOldFileSystemCanBeUnmountedAndTheDaemonIsStillFound) {
  StartSmall();
  const size_t spin_ups = SpinUps();
  if (Shell("mkdir ssd && mount -t tmpfs -o size=128M none ssd").code != 0)
    GTEST_SKIP() << "no tmpfs";
  EXPECT_THAT(MustCtl({"cache", "add", "ssd/"}), HasSubstr("Added"));
  MustCtl({"cache", "remove", "cache1"});
  EXPECT_THAT(MustCtl({"status"}), HasSubstr((root() / "ssd").string()));
  EXPECT_EQ(CtlJson({"cache", "add", "cache2"})["directories"].size(), 2);
  MustShell("archivectl cache remove ssd && test -z \"$(ls -A ssd)\" && umount ssd");
  EXPECT_EQ(CtlJson({"status"})["cache"]["directories"].size(), 1);
  EXPECT_EQ(ReadWholeFile(mount() / "file"), "contents");
  EXPECT_EQ(SpinUps(), spin_ups);

  Unmount();
  MustCtl({"cache", "add", "cache3"});
  MustCtl({"cache", "remove", "cache2"});
  Mount();
  EXPECT_EQ(ReadWholeFile(mount() / "file"), "contents");
  EXPECT_EQ(SpinUps(), spin_ups);
}

TEST_F(CacheVerbsTest, ARefilledDirectoryGetsItsSocketBack) {
  StartSmall(2);
  MustShell("rm -r cache2/*");
  MustCtl({"cache", "add", "cache2"});
  MustCtl({"cache", "remove", "cache1"});
  EXPECT_EQ(Shell("test -S cache2/control.sock").code, 0);
}

TEST_F(CacheVerbsTest, LinksLeadToNoForbiddenPlace) {
  StartSmall();
  MustShell("ln -s cache1 alias; ln -s d1 disk; ln -s mnt inside");
  const std::string before = ReadWholeFile(config());
  for (const char* path : {"alias", "alias/inner", "disk/cache", "inside/cache", "mnt/cache", ""}) {
    EXPECT_EQ(Ctl({"cache", "add", path}).code, 2) << path;
  }
  EXPECT_EQ(ReadWholeFile(config()), before);
}

}  // namespace
}  // namespace archivefs
