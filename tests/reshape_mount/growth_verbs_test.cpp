// plan, `disk add` and `disk replace`, through the two programs.
#include <gmock/gmock.h>
#include <sys/mount.h>

#include "../mount/fixture.h"

namespace archivefs {
namespace {

using testing::HasSubstr;

class GrowthVerbsTest : public MountTest {
 protected:
  void TearDown() override {
    MountTest::TearDown();
    for (const Path& point : mounted_) umount2(point.c_str(), MNT_DETACH);
  }

  void MountDisk(int number) {
    MustShell(fmt::format("mkdir -p d{0}; mount -t tmpfs -o size=64m none d{0}", number));
    mounted_.push_back(disk(number));
  }

  void AppendEntries(int first, int last) {
    MustShell(fmt::format(R"(for n in $(seq {} {}); do mkdir -p d$n
      printf '[[disk]]\nname = "d%s"\npath = "%s"\ncapacity = "1GiB"\n' $n "$PWD/d$n"; done >> pool.toml)",
                          first, last));
  }

 private:
  std::vector<Path> mounted_;
};

TEST_F(GrowthVerbsTest, PlanAndTheDryRunShowWhatTheAddDoes) {
  Start({.disks = 3, .data = 2, .parity = 1, .group_size = 3, .witness = true, .max_spinning = 3});
  AppendEntries(4, 4);
  EXPECT_THAT(MustCtl({"plan"}, 2), HasSubstr("add 2 more"));
  AppendEntries(5, 6);
  EXPECT_THAT(MustCtl({"status"}), HasSubstr(fmt::format("disk add {} {} {}", disk(4).string(),
                                                         disk(5).string(), disk(6).string())));
  const size_t spin_ups = SpinUps();
  const nlohmann::json planned = CtlJson({"plan"});
  ASSERT_EQ(planned.at("groups").size(), 2);
  EXPECT_EQ(planned.at("classes"), 1);
  EXPECT_EQ(CtlJson({"disk", "add", "--dry-run", "d6", "d4", "d5"}).at("groups"),
            planned.at("groups"));
  Unmount();
  EXPECT_EQ(CtlJson({"plan"}), planned);
  EXPECT_EQ(SpinUps(), spin_ups);
  EXPECT_EQ(MustShell("find d4 d5 d6 -mindepth 1"), "");
  Mount();
  const nlohmann::json added = CtlJson({"disk", "add", "d5", "d6", "d4"});
  EXPECT_EQ(added.at("groups"), planned.at("groups"));
  EXPECT_EQ(added.at("added"), planned.at("added"));
  EXPECT_EQ(CtlJson({"plan"}).at("groups"), planned.at("groups"));
  MustShell("head -c 300000 /dev/urandom > original; cp original mnt/file");
  MakeCold();
  MustShell("cmp original mnt/file");
}

TEST_F(GrowthVerbsTest, PlanGoesByThePoolsSizeAndTheSettingsInForce) {
  for (int number = 1; number <= 3; ++number) MountDisk(number);
  Start({.disks = 3, .data = 2, .parity = 1});
  const double before = CtlJson({"plan"}).at("usable_bytes");
  MustShell(
      "head -c 20M /dev/urandom > mnt/file; archivectl flush; sed -i 's/^data = 2/data = 1/' "
      "pool.toml");
  const nlohmann::json after = CtlJson({"plan"});
  EXPECT_NEAR(after.at("usable_bytes").get<double>(), before, before / 50);
  EXPECT_EQ(after.at("data"), 2);
  EXPECT_EQ(after.at("file_in_force"), false);
}

TEST_F(GrowthVerbsTest, ABareMountPointNeedsForce) {
  for (int number = 1; number <= 3; ++number) MountDisk(number);
  Start({.disks = 3, .data = 2, .parity = 1});
  MustShell("mkdir d4 d5 d6; ln -s d1 alias; echo data > mnt/file; archivectl flush");
  const std::string file = ReadWholeFile(config());
  for (const char* verb : {"add d4", "add --dry-run d4", "replace d2 d4"}) {
    EXPECT_THAT(MustShell(fmt::format("! archivectl disk {} 2>&1", verb)), HasSubstr("--force"))
        << verb;
  }
  EXPECT_THAT(MustShell("! archivectl disk replace --force d1 alias 2>&1"),
              HasSubstr("holds disk d1"));
  EXPECT_EQ(ReadWholeFile(config()), file);
  MustCtl({"disk", "add", "--force", "d4"});
  MustCtl({"disk", "add", "d5"}, 2);
  MountDisk(6);
  EXPECT_EQ(CtlJson({"disk", "replace", "d2", "d6"}).at("copied_bytes"), 5);
  MustCtl({"scrub", "--all"});
}

}  // namespace
}  // namespace archivefs
