// A cache mirror in which every call hangs, through the two programs.
#include <boost/filesystem/operations.hpp>
#include <cstdlib>

#include "fixture.h"

namespace archivefs {
namespace {

// The programs run with the library of tests/stall.
class HungMirrorMountTest : public MountTest {
 protected:
  void SetUp() override {
    MountTest::SetUp();
    const char* const asan_options = std::getenv("ASAN_OPTIONS");
    AddToEnvironment("LD_PRELOAD=" STALL_LIBRARY);
    AddToEnvironment("STALL_FILE=" + (root() / "stalls").string());
    AddToEnvironment(fmt::format("ASAN_OPTIONS={}:verify_asan_link_order=0",
                                 asan_options == nullptr ? "" : asan_options));
  }

  void SetStalls(const std::string& lines) const {
    WriteWholeFile(root() / "stalls.new", lines);
    boost::filesystem::rename(root() / "stalls.new", root() / "stalls");
  }

  std::string ProblemOfFirstMirror() const {
    return CtlJson({"status"}, 3)["cache"]["directories"][0]["problem"];
  }
};

TEST_F(HungMirrorMountTest, StallsNothingAndIsTakenBackAtALaterMount) {
  Start({.cache_directories = 2, .pool_toml = "io_timeout = '4s'"});
  MustShell("echo before > $MNT/before; sync $MNT/before");

  SetStalls("all 0 " + cache(1).string());
  MustShell("echo during > $MNT/during; sync $MNT/during");
  EXPECT_THAT(ProblemOfFirstMirror(), testing::HasSubstr("hung"));
  MustCtl({"flush"}, 3);
  Unmount();
  EXPECT_THAT(MustCtl({"recover"}, 3), testing::HasSubstr(cache(1).string()));
  Mount();
  EXPECT_EQ(MustShell("cat $MNT/before $MNT/during"), "before\nduring\n");

  SetStalls("");
  Remount();
  MustCtl({"status"});
  Unmount();
  boost::filesystem::remove_all(cache(2));
  Mount();
  EXPECT_EQ(MustShell("cat $MNT/before $MNT/during"), "before\nduring\n");
}

}  // namespace
}  // namespace archivefs
