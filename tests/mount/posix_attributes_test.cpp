// Owners, modes, times, extended attributes and ACLs, through a real mount.
#include <sys/xattr.h>
#include <unistd.h>

#include <array>

#include "fixture.h"
#include "posix_calls.h"

namespace archivefs {
namespace {

using PosixAttributesTest = MountTest;

void SetBothTimes(const Path& path, timespec time) {
  const std::array<timespec, 2> times = {time, time};
  MustSucceed(utimensat(AT_FDCWD, path.c_str(), times.data(), 0));
}

TEST_F(PosixAttributesTest, OtherUsersGetInAndAreHeldToTheRules) {
  Start();
  MustShell(kAsUser + kRefused + R"sh(cd "$MNT"
    echo open > open; echo secret > secret; chmod 600 secret
    [ "$(as_user cat open)" = open ]
    refused as_user cat secret
    refused as_user touch new
    refused as_user chmod 644 secret

    mkdir -m 1777 sticky; touch sticky/roots; as_user touch sticky/own
    [ "$(stat -c %u:%g sticky/own)" = 1000:1000 ]
    refused as_user rm -f sticky/roots
    as_user rm sticky/own

    mkdir -m 2777 team; chgrp 50 team; as_user mkdir -m 755 team/sub; as_user touch team/file
    [ -g team/sub ]; [ "$(stat -c %g team/sub team/file)" = $'50\n50' ]

    cp /usr/bin/id id; chmod 4755 id
    [ "$(as_user ./id -u)" = 0 ])sh");
  Unmount();
  Mount("nosuid,nodev");
  EXPECT_EQ(MustShell(kAsUser + R"(as_user "$MNT/id" -u)"), "1000\n");
}

TEST_F(PosixAttributesTest, ChangingAProgramTakesItsPrivilegesAway) {
  Start();
  MustShell(kAsUser + R"sh(cd "$MNT"
    for change in 'echo >> f' 'echo 1<> f' ': > f' 'truncate -s 1 f' 'fallocate -l 9 f'; do
      echo program > f; chmod 6777 f; as_user bash -c "$change"
      [ "$(stat -c %a f)" = 777 ] || { echo "$change" >&2; false; }
    done
    chmod 6777 f; echo >> f; [ "$(stat -c %a f)" = 6777 ]
    chown 5 f; [ "$(stat -c %a f)" = 777 ]

    # The bits are set only after the write-only handle was opened.
    exec 3> late; chmod 4777 late; [ -u late ]; as_user echo text >&3
    [ "$(stat -c %a late)" = 777 ])sh");

  // Version 2, with CAP_NET_RAW permitted.
  const std::string capabilities("\0\0\0\2\0\x20\0\0\0\0\0\0\0\0\0\0\0\0\0\0", 20);
  for (const int access : {O_WRONLY, O_RDWR}) {
    const Descriptor file = OpenPath(mount() / std::to_string(access), access | O_CREAT);
    MustSucceed(fsetxattr(file.get(), "security.capability", capabilities.data(), 20, 0));
    WriteAt(file, 0, "changed");
    EXPECT_EQ(ErrnoAfter(fgetxattr(file.get(), "security.capability", nullptr, 0)), ENODATA);
  }
}

TEST_F(PosixAttributesTest, TimesKeepTheirNanosecondsOverTheWholeRange) {
  Start();
  const std::vector<timespec> times = {
      {INT32_MIN, 1}, {-1, 999'999'999}, {0, 0}, {15'032'385'535, 123'456'789}, {1LL << 60, 5}};
  const auto path = [&](timespec time) { return mount() / std::to_string(time.tv_sec); };
  for (const timespec time : times) {
    WriteWholeFile(path(time), "contents");
    SetBothTimes(path(time), time);
  }
  MakeCold();
  for (const timespec time : times) {
    EXPECT_EQ(ReadWholeFile(path(time)), "contents");
    const struct stat attributes = StatOf(path(time));
    for (const timespec kept : {attributes.st_atim, attributes.st_mtim}) {
      EXPECT_EQ(kept.tv_sec, time.tv_sec);
      EXPECT_EQ(kept.tv_nsec, time.tv_nsec);
    }
  }
}

TEST_F(PosixAttributesTest, OnlyAStoreAfterTheTimeWasSetReplacesIt) {
  Start();
  for (const bool stores_again : {false, true}) {
    const Path path = mount() / (stores_again ? "after" : "before");
    const Descriptor file = OpenPath(path, O_RDWR | O_CREAT);
    MustSucceed(ftruncate(file.get(), 4096));
    SharedMapping mapping(file, 4096);
    mapping.Store(0, "early");
    SetBothTimes(path, {1000, 0});
    if (stores_again) mapping.Store(0, "later");
    mapping.Sync();
  }
  Remount();
  EXPECT_EQ(StatOf(mount() / "before").st_mtime, 1000);
  EXPECT_THAT(ReadWholeFile(mount() / "before"), testing::StartsWith("early"));
  EXPECT_GT(StatOf(mount() / "after").st_mtime, 1000);
  EXPECT_THAT(ReadWholeFile(mount() / "after"), testing::StartsWith("later"));
}

TEST_F(PosixAttributesTest, ExtendedAttributesOfEveryNamespaceAreKept) {
  Start();
  const Path file = mount() / "file";
  WriteWholeFile(file, "");
  const std::string large = RandomBytes(65536, 2);
  MustSucceed(setxattr(file.c_str(), "user.large", large.data(), large.size(), XATTR_CREATE));
  EXPECT_EQ(ErrnoAfter(setxattr(file.c_str(), "user.large", "", 0, XATTR_CREATE)), EEXIST);
  EXPECT_EQ(ErrnoAfter(setxattr(file.c_str(), "user.absent", "", 0, XATTR_REPLACE)), ENODATA);
  MustShell(R"(cd "$MNT"; setfattr -n trusted.t -v 1 file; setfattr -n security.s -v 2 file
    setfattr -n user.empty file; setfattr -n user.gone file; setfattr -x user.gone file
    ln -s file link; setfattr -h -n trusted.own -v 3 link)");
  MakeCold();

  std::string value(large.size(), '\0');
  EXPECT_EQ(ErrnoAfter(getxattr(file.c_str(), "user.large", value.data(), 65535)), ERANGE);
  EXPECT_EQ(getxattr(file.c_str(), "user.large", value.data(), value.size()), 65536);
  EXPECT_TRUE(value == large);
  EXPECT_EQ(MustShell(R"(cd "$MNT"; getfattr -m - file; getfattr -h -d -m - link)"),
            "# file: file\nsecurity.s\ntrusted.t\nuser.empty\nuser.large\n\n"
            "# file: link\ntrusted.own=\"3\"\n\n");
  EXPECT_EQ(MustShell(kAsUser + R"(cd "$MNT"; as_user getfattr -m - file)"),
            "# file: file\nsecurity.s\nuser.empty\nuser.large\n\n");
}

TEST_F(PosixAttributesTest, AclsAreStoredInheritedAndEnforced) {
  Start();
  MustShell(R"sh(cd "$MNT"; umask 077
    mkdir shared; setfacl -m u:1000:rx,d:u:1000:rwx shared
    mkdir shared/sub; echo inherited > shared/sub/file
    echo private > private; echo masked > masked; setfacl -m u:1000:r masked; chmod g= masked)sh");
  MakeCold();
  EXPECT_EQ(MustShell(R"(cd "$MNT"; getfacl -cnE shared/sub/file; stat -c %a private shared/sub)"),
            "user::rw-\nuser:1000:rwx\ngroup::---\nmask::rw-\nother::---\n\n600\n770\n");
  MustShell(kAsUser + kRefused + R"sh(cd "$MNT"
    as_user bash -c 'echo more >> shared/sub/file'
    refused as_user touch shared/new
    refused as_user cat private
    refused as_user cat masked
    chmod g=r masked; as_user cat masked
    setfacl -b masked; refused as_user cat masked

    # Setting an ACL keeps setgid only for a member of the file's group.
    touch sgid; chown 1000:50 sgid; chmod 2755 sgid
    setpriv --reuid=1000 --regid=1000 --groups=50 setfacl -m u:7:r sgid; [ -g sgid ]
    as_user setfacl -m u:8:r sgid; [ ! -g sgid ])sh");
}

}  // namespace
}  // namespace archivefs
