#include "control/pool_path.h"

#include <boost/filesystem/operations.hpp>

#include "support/result_matchers.h"
#include "support/scratch.h"

namespace archivefs {
namespace {

class PoolPathTest : public testing::Test {
 protected:
  PoolPathTest() {
    boost::filesystem::create_directories(mount_ / "a" / "b");
    boost::filesystem::create_directory(top_ / "mnt2");
    boost::filesystem::create_symlink(mount_ / "a" / "b", top_ / "inward");
    boost::filesystem::create_symlink(top_ / "mnt2", mount_ / "outward");
    boost::filesystem::create_symlink("nowhere", mount_ / "dangling");
    boost::filesystem::current_path(top_);
  }
  ~PoolPathTest() override { boost::filesystem::current_path(old_directory_); }

  std::string InPool(const Path& typed) const { return Must(PathInPool(typed, mount_)); }

  const Path old_directory_ = boost::filesystem::current_path();
  const ScratchDirectory scratch_;
  const Path top_ = boost::filesystem::canonical(scratch_.path());
  const Path mount_ = top_ / "mnt";
};

TEST_F(PoolPathTest, TakesAbsoluteAndRelativePaths) {
  EXPECT_EQ(InPool(mount_), "");
  EXPECT_EQ(InPool(mount_ / "a/b/"), "a/b");
  EXPECT_EQ(InPool("./mnt//a/../a/absent"), "a/absent");
  boost::filesystem::current_path(mount_ / "a");
  EXPECT_EQ(InPool("."), "a");
  EXPECT_EQ(InPool(".."), "");
}

TEST_F(PoolPathTest, FollowsLinksAsTheKernelDoes) {
  EXPECT_EQ(InPool("inward"), "a/b");
  EXPECT_EQ(InPool("inward/absent"), "a/b/absent");
  EXPECT_EQ(InPool("inward/.."), "a");
}

TEST_F(PoolPathTest, TakesALinkThatLeadsNowhereInThePoolForItself) {
  EXPECT_EQ(InPool("mnt/outward"), "outward");
  EXPECT_EQ(InPool("mnt/dangling"), "dangling");
}

TEST_F(PoolPathTest, RefusesWhatIsOutsideTheMount) {
  for (const char* typed : {"/", ".", "mnt2", "mnt/..", "mnt/outward/file", "absent"}) {
    EXPECT_TRUE(FailsWith(PathInPool(typed, mount_), Code::kInvalid, "outside the pool")) << typed;
  }
  EXPECT_TRUE(FailsWith(PathInPool("", mount_), Code::kInvalid, "empty"));
}

TEST_F(PoolPathTest, StartsFromThePoolsRootWithoutAMount) {
  EXPECT_EQ(Must(PathInPool("/", std::nullopt)), "");
  EXPECT_EQ(Must(PathInPool("inward/x/", std::nullopt)), "inward/x");
  EXPECT_EQ(Must(PathInPool("/../a/./b", std::nullopt)), "a/b");
}

}  // namespace
}  // namespace archivefs
