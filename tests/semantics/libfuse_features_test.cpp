// What depends on the version of libfuse. Each test checks the answer that this build must give.
#include <sys/utsname.h>
#include <unistd.h>

#include <cstring>

#include "../mount/fixture.h"
#include "../mount/posix_calls.h"

namespace archivefs {
namespace {

#ifdef ARCHIVEFS_FUSE_HAS_TMPFILE
constexpr bool kLibfuseHasTmpfile = true;
#else
constexpr bool kLibfuseHasTmpfile = false;
#endif

#ifdef ARCHIVEFS_FUSE_HAS_STATX
constexpr bool kLibfuseHasStatx = true;
#else
constexpr bool kLibfuseHasStatx = false;
#endif

bool KernelIsAtLeast(const char* version) {
  utsname system{};
  MustSucceed(uname(&system));
  return strverscmp(system.release, version) >= 0;
}

struct statx StatxOf(const Path& path) {
  struct statx info {};
  MustSucceed(statx(AT_FDCWD, path.c_str(), 0, STATX_BASIC_STATS | STATX_BTIME, &info));
  return info;
}

using LibfuseFeaturesTest = MountTest;

TEST_F(LibfuseFeaturesTest, ATemporaryFileGetsANameOrLeavesNothing) {
  Start();
  if (!kLibfuseHasTmpfile || !KernelIsAtLeast("6.1")) {
    EXPECT_EQ(ErrnoAfter(open(mount().c_str(), O_TMPFILE | O_RDWR, 0600)), EOPNOTSUPP);
    return;
  }
  MustShell("setfacl -m d:u:1234:rw mnt; archivectl snapshot create s");
  const Path snapshot = mount() / ".archivefs/snapshots/s";
  EXPECT_EQ(ErrnoAfter(open(snapshot.c_str(), O_TMPFILE | O_RDWR, 0600)), EROFS);
  const std::string count_inodes = "df --output=iused mnt | tail -n 1 | tr -d ' \n'";
  {
    const Descriptor kept = OpenPath(mount(), O_TMPFILE | O_RDWR, 0660);
    WriteAt(kept, 0, "kept");
    WriteAt(OpenPath(mount(), O_TMPFILE | O_WRONLY), 0, "closed");
    EXPECT_EQ(MustShell("ls -A mnt"), "");
    MustSucceed(linkat(kept.get(), "", AT_FDCWD, (mount() / "named").c_str(), AT_EMPTY_PATH));
    EXPECT_EQ(StatOf(mount() / "named").st_nlink, 1U);
    EXPECT_TRUE(Eventually([&] { return MustShell(count_inodes) == "2"; }));

    const Descriptor lost = OpenPath(mount(), O_TMPFILE | O_RDWR);
    WriteAt(lost, 0, "open during the kill");
    MustSucceed(fsync(lost.get()));
    KillDaemon();
  }
  Mount();
  EXPECT_EQ(ReadWholeFile(mount() / "named"), "kept");
  EXPECT_THAT(MustShell("getfacl -n mnt/named"), testing::HasSubstr("user:1234:rw-"));
  EXPECT_EQ(MustShell(count_inodes), "2");
}

TEST_F(LibfuseFeaturesTest, TheBirthTimeIsThatOfTheCreation) {
  Start();
  MustShell("mknod mnt/device b 259 70000");
  const timespec created = StatOf(mount() / "device").st_ctim;
  MustShell("touch -d 2001-01-01 mnt/device; mv mnt/{device,moved}; archivectl snapshot create s");
  Remount();
  const bool is_served = kLibfuseHasStatx && KernelIsAtLeast("6.6");
  for (const Path& path : {mount() / "moved", mount() / ".archivefs/snapshots/s/moved"}) {
    const struct stat basic = StatOf(path);
    const struct statx info = StatxOf(path);
    EXPECT_EQ(info.stx_ino, basic.st_ino);
    EXPECT_EQ(info.stx_mode, basic.st_mode);
    EXPECT_EQ(info.stx_mtime.tv_sec, basic.st_mtim.tv_sec);
    EXPECT_EQ(info.stx_rdev_minor, 70000U);
    ASSERT_EQ((info.stx_mask & STATX_BTIME) != 0, is_served);
    if (!is_served) continue;
    EXPECT_EQ(info.stx_btime.tv_sec, created.tv_sec);
    EXPECT_EQ(info.stx_btime.tv_nsec, created.tv_nsec);
  }
  EXPECT_EQ(StatxOf(mount() / ".archivefs").stx_mask & STATX_BTIME, 0U);
}

}  // namespace
}  // namespace archivefs
