// Modes, owners, times, extended attributes and ACLs.
#include <gtest/gtest.h>
#include <linux/posix_acl.h>
#include <sys/stat.h>

#include <cerrno>

#include "base/coding.h"
#include "pool/posix/acl.h"
#include "pool/posix/attributes.h"
#include "pool/posix/create.h"
#include "pool/posix/xattrs.h"
#include "test_pool.h"

namespace archivefs {
namespace {

// Each entry is a tag and its permissions.
std::string AclOf(const std::vector<std::pair<uint16_t, uint16_t>>& entries) {
  Encoder out;
  out.Put(uint32_t{2});
  for (const auto& [tag, permissions] : entries) out.Put(tag).Put(permissions).Put(uint32_t{1000});
  return out.str();
}

std::string NamedAcl(uint16_t owner, uint16_t mask, uint16_t other) {
  return AclOf({{ACL_USER_OBJ, owner},
                {ACL_USER, 7},
                {ACL_GROUP_OBJ, 5},
                {ACL_MASK, mask},
                {ACL_OTHER, other}});
}

class PosixAttributes : public testing::Test {
 protected:
  uint32_t Permissions(InodeId id) { return Must(GetAttributes(meta, id)).mode & ALLPERMS; }

  int Set(InodeId id, std::string_view name, std::string_view value,
          XattrMode mode = XattrMode::kAny) {
    return ErrnoOf(SetXattr(meta, {}, id, name, value, mode));
  }

  TestPool pool;
  MetaStore& meta = pool.meta();
  const InodeId file = pool.Create("file");
  const Caller user{.uid = 1000, .gid = 1000, .umask = 027};
  const Caller member{
      .uid = 1000, .gid = 1000, .is_member = [](uint32_t gid) { return gid == 50; }};
};

TEST(PosixTimes, KeepTheWholeRangeOfATimespec) {
  TestPool pool;
  const InodeId file = pool.Create("file");
  constexpr Timestamp kFirst{INT64_MIN, 0};
  constexpr Timestamp kLast{INT64_MAX, 999'999'999};
  Must(SetAttributes(pool.meta(), file, {.size = 1, .atime = kFirst, .mtime = kLast}));
  pool.Reopen();
  pool.clock.Advance(1s);
  const Inode kept = Must(GetAttributes(pool.meta(), file));
  EXPECT_EQ(kept.atime, kFirst);
  EXPECT_EQ(kept.mtime, kLast);
  const Inode touched = Must(SetAttributes(pool.meta(), file, {.atime = kTimeOfChange}));
  EXPECT_EQ(touched.atime, pool.meta().Now());
  EXPECT_EQ(touched.ctime, pool.meta().Now());
  EXPECT_EQ(touched.mtime, kLast);
}

TEST_F(PosixAttributes, ASetgidDirectoryPassesOnItsGroup) {
  Must(SetAttributes(meta, kRootInode, {.mode = 02777, .gid = 50}));
  const Inode directory = Must(MakeNode(meta, user, kRootInode, "sub", S_IFDIR | 0777));
  EXPECT_EQ(directory.mode, uint32_t{S_IFDIR | 02750});
  EXPECT_EQ(directory.uid, 1000U);
  EXPECT_EQ(directory.gid, 50U);
  EXPECT_EQ(Permissions(Must(MakeNode(meta, user, kRootInode, "a", S_IFREG | 02750)).id), 0750U);
  EXPECT_EQ(Permissions(Must(MakeNode(meta, member, kRootInode, "b", S_IFREG | 02750)).id), 02750U);
}

TEST_F(PosixAttributes, AWriteDropsPrivilegesByTheKernelsRules) {
  const auto after_write = [&](const Caller& writer, uint32_t mode) {
    Must(SetAttributes(meta, file, {.mode = mode, .gid = 50}));
    const bool dropped = Must(DropPrivileges(meta, writer, file));
    EXPECT_EQ(dropped, Permissions(file) != mode);
    return Permissions(file);
  };
  EXPECT_EQ(after_write({}, 06777), 06777U);
  EXPECT_EQ(after_write(member, 07777), 01777U);
  EXPECT_EQ(after_write(member, 02666), 02666U);
  EXPECT_EQ(after_write(user, 02666), 0666U);
  EXPECT_EQ(Set(file, "security.capability", "any"), 0);
  EXPECT_TRUE(Must(DropPrivileges(meta, {}, file)));
  EXPECT_EQ(ErrnoOf(GetXattr(meta, file, "security.capability")), ENODATA);
}

TEST_F(PosixAttributes, XattrsHaveNamespacesAndLimits) {
  const std::string longest = "user." + std::string(250, 'n');
  EXPECT_EQ(Set(file, longest, std::string(kMaxXattrValue, 'v')), 0);
  EXPECT_EQ(Set(file, longest, std::string(kMaxXattrValue + 1, 'v')), E2BIG);
  EXPECT_EQ(Set(file, longest + "n", ""), ERANGE);
  EXPECT_EQ(Set(file, longest, "", XattrMode::kCreate), EEXIST);
  EXPECT_EQ(Set(file, longest, "", XattrMode::kReplace), 0);
  EXPECT_EQ(Must(GetXattr(meta, file, longest)), "");
  Must(RemoveXattr(meta, file, longest));
  EXPECT_EQ(ErrnoOf(RemoveXattr(meta, file, longest)), ENODATA);
  EXPECT_EQ(Set(file, longest, "", XattrMode::kReplace), ENODATA);
  EXPECT_EQ(Set(file, "user.", ""), EINVAL);
  EXPECT_EQ(Set(file, "system.nfs4_acl", ""), EOPNOTSUPP);
  EXPECT_EQ(Set(file, "trusted.t", ""), 0);
  EXPECT_EQ(Must(ListXattrs(meta, {}, file)), std::string("trusted.t\0", 10));
  EXPECT_EQ(Must(ListXattrs(meta, user, file)), "");
}

TEST_F(PosixAttributes, AFileGetsNoMoreXattrsThanCanBeListed) {
  for (int i = 0; i < 256; ++i) ASSERT_EQ(Set(file, fmt::format("user.{:0250}", i), ""), 0);
  EXPECT_EQ(Must(ListXattrs(meta, {}, file)).size(), kMaxXattrList);
  EXPECT_EQ(Set(file, "user.x", ""), ENOSPC);
  EXPECT_EQ(Set(file, fmt::format("user.{:0250}", 0), "changed"), 0);
}

TEST_F(PosixAttributes, AnAclAndTheModeFollowEachOther) {
  Must(SetAttributes(meta, file, {.mode = 06000, .gid = 50}));
  Must(SetXattr(meta, member, file, kAccessAclName, NamedAcl(6, 4, 0)));
  EXPECT_EQ(Permissions(file), 06640U);
  Must(SetAttributes(meta, file, {.mode = 02713}));
  EXPECT_EQ(Must(GetXattr(meta, file, kAccessAclName)), NamedAcl(7, 1, 3));

  Must(SetXattr(meta, user, file, kAccessAclName,
                AclOf({{ACL_USER_OBJ, 4}, {ACL_GROUP_OBJ, 2}, {ACL_OTHER, 1}})));
  EXPECT_EQ(Permissions(file), 0421U);
  EXPECT_EQ(ErrnoOf(GetXattr(meta, file, kAccessAclName)), ENODATA);
  EXPECT_EQ(ErrnoOf(RemoveXattr(meta, file, kAccessAclName)), 0);
}

TEST_F(PosixAttributes, ADefaultAclTakesThePlaceOfTheUmask) {
  EXPECT_EQ(Set(file, kDefaultAclName, NamedAcl(7, 7, 5)), EACCES);
  EXPECT_EQ(Set(kRootInode, kDefaultAclName, NamedAcl(7, 7, 5)), 0);
  const InodeId inner = Must(MakeNode(meta, user, kRootInode, "inner", S_IFREG | 04666)).id;
  EXPECT_EQ(Permissions(inner), 04664U);
  EXPECT_EQ(Must(GetXattr(meta, inner, kAccessAclName)), NamedAcl(6, 6, 4));
  EXPECT_EQ(ErrnoOf(GetXattr(meta, inner, kDefaultAclName)), ENODATA);

  const InodeId sub = Must(MakeNode(meta, user, kRootInode, "sub", S_IFDIR | 0750)).id;
  EXPECT_EQ(Must(GetXattr(meta, sub, kAccessAclName)), NamedAcl(7, 5, 0));
  EXPECT_EQ(Must(GetXattr(meta, sub, kDefaultAclName)), NamedAcl(7, 7, 5));

  const InodeId link = Must(MakeSymlink(meta, user, kRootInode, "link", "target")).id;
  EXPECT_EQ(Permissions(link), 0777U);
  EXPECT_EQ(Must(ListXattrs(meta, {}, link)), "");
}

TEST_F(PosixAttributes, AMalformedAclIsRefused) {
  const std::string sound = NamedAcl(7, 7, 7);
  for (const std::string& acl :
       {std::string(), sound.substr(0, sound.size() - 1), sound + "x", "\3" + sound.substr(1),
        NamedAcl(8, 7, 7), AclOf({{ACL_USER_OBJ, 7}, {ACL_GROUP_OBJ, 7}}),
        AclOf({{ACL_GROUP_OBJ, 7}, {ACL_USER_OBJ, 7}, {ACL_OTHER, 7}}),
        AclOf({{ACL_USER_OBJ, 7}, {ACL_USER_OBJ, 7}, {ACL_GROUP_OBJ, 7}, {ACL_OTHER, 7}}),
        AclOf({{ACL_USER_OBJ, 7}, {ACL_USER, 7}, {ACL_GROUP_OBJ, 7}, {ACL_OTHER, 7}}),
        AclOf({{ACL_USER_OBJ, 7}, {ACL_GROUP_OBJ, 7}, {ACL_OTHER, 7}, {64, 7}})}) {
    EXPECT_EQ(Set(file, kAccessAclName, acl), EINVAL) << testing::PrintToString(acl);
  }
  EXPECT_EQ(Permissions(file), 0644U);
}

}  // namespace
}  // namespace archivefs
