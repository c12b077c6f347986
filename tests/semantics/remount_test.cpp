// Changing the options of a mounted pool. InstallTest does it through mount(8) and fstab.
#include "../mount/fixture.h"
#include "../mount/posix_calls.h"

namespace archivefs {
namespace {

using testing::HasSubstr;

class RemountTest : public MountTest {
 protected:
  Exit RemountWith(const std::string& options) const {
    return Shell("archivefs pool.toml mnt -o remount," + options);
  }
  std::string Flags() const { return MustShell("findmnt -rno VFS-OPTIONS mnt"); }
};

TEST_F(RemountTest, ReadOnlyCommitsWhatWasWrittenAndCanBeUndone) {
  Start();
  WriteWholeFile(mount() / "file", "written");
  ASSERT_EQ(RemountWith("ro").code, 0);
  KillDaemon();
  Mount("ro");
  EXPECT_EQ(ReadWholeFile(mount() / "file"), "written");
  EXPECT_THAT(Shell("rm -f mnt/file").err, HasSubstr("Read-only file system"));
  ASSERT_EQ(RemountWith("rw,noexec,nosuid").code, 0);
  EXPECT_EQ(Flags(), "rw,nosuid,noexec,relatime\n");
  MustShell("rm mnt/file");
}

TEST_F(RemountTest, ARefusalNamesItsCauseAndChangesNothing) {
  Init();
  EXPECT_THAT(RemountWith("ro").err, HasSubstr("no pool is mounted"));
  Mount();
  const std::string before = Flags();
  EXPECT_THAT(RemountWith("ro,nonsense").err, HasSubstr("unknown mount option 'nonsense'"));
  const Descriptor writer = OpenPath(mount() / "file", O_WRONLY | O_CREAT);
  EXPECT_THAT(RemountWith("ro").err, HasSubstr("open for writing"));
  EXPECT_EQ(Flags(), before);
}

}  // namespace
}  // namespace archivefs
