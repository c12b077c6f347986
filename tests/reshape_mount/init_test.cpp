// Choosing a shape with `plan` and `init`.
#include <fmt/core.h>

#include "../mount/fixture.h"

namespace archivefs {
namespace {

using testing::HasSubstr;
using testing::Not;

class NewPoolTest : public MountTest {
 protected:
  // Eleven disks, in a file that leaves the shape out.
  void ConfigureEleven() { Configure({.disks = 11, .data = 0, .parity = 0}); }

  std::string Listing() const { return MustShell("find . -type f -exec md5sum {} + -o -print"); }

  // Checks the data shards of a file that is written now.
  void ExpectShape(int data) {
    EXPECT_EQ(CtlJson({"plan"}).at("data"), data);
    Mount();
    MustShell("head -c 2M /dev/urandom > mnt/file; archivectl flush");
    // A shard's name ends in its position in the stripe.
    EXPECT_EQ(MustShell("find d*/ -path '*/shards/*' -type f | sed 's/.*-//' | sort -u | wc -l"),
              fmt::format("{}\n", data + 2));
  }
};

TEST_F(NewPoolTest, EachShapeThatPlanShowsIsWhatItsKeysGive) {
  ConfigureEleven();
  const std::string before = Listing();
  const nlohmann::json shapes = CtlJson({"plan"}).at("shapes");
  EXPECT_THAT(MustCtl({"plan"}), HasSubstr("init --data 9 --parity 2 --group-size 11"));
  EXPECT_EQ(Listing(), before);
  ASSERT_EQ(shapes.size(), 3);
  EXPECT_EQ(shapes[0].at("chosen"), true);
  for (const nlohmann::json& shape : shapes) {
    Configure({.disks = 11,
               .data = shape.at("data"),
               .parity = shape.at("parity"),
               .group_size = shape.at("group_size")});
    const nlohmann::json plan = CtlJson({"plan"});
    EXPECT_EQ(plan.at("usable_bytes"), shape.at("usable_bytes"));
    EXPECT_EQ(plan.at("disk_failures_survived"), shape.at("disk_failures_survived"));
    EXPECT_EQ(plan.at("groups").at(0).at("disks").size(), shape.at("disks_woken"));
  }
}

TEST_F(NewPoolTest, InitWritesTheShapeThatPlanShowedIntoTheFile) {
  ConfigureEleven();
  const nlohmann::json plan = CtlJson({"plan"});
  EXPECT_EQ(CtlJson({"init"}).at("groups"), plan.at("groups"));
  EXPECT_FALSE(CtlJson({"plan"}).contains("shapes"));
  ExpectShape(5);
}

TEST_F(NewPoolTest, APoolWhoseFileLeavesTheShapeOutKeepsIt) {
  // Earlier versions made this pool from a file without the keys.
  Init({.disks = 11, .data = 9});
  ConfigureEleven();
  const std::string text = ReadWholeFile(config());
  EXPECT_THAT(Ctl({"init"}).err, HasSubstr("already"));
  MustShell("rm -r cache1");
  EXPECT_THAT(Ctl({"init"}).err, HasSubstr("already"));
  EXPECT_EQ(ReadWholeFile(config()), text);
  MustCtl({"recover"});
  ExpectShape(9);
}

TEST_F(NewPoolTest, OptionsSetTheShapeTheCacheAndThePowerMethod) {
  const std::string said = MustShell(
      "mkdir d{1..8} ssd; mount -t tmpfs -o size=100M ssd ssd\n"
      "archivectl init --cache ssd/a --cache-size 20MiB --data 3 --parity 1 --group-size 4 "
      "--power-method none d?");
  EXPECT_THAT(said, HasSubstr("3 data + 1 parity, on 8 disks in 2 groups"));
  EXPECT_THAT(said, HasSubstr("needs an SSD of at least"));
  EXPECT_THAT(said, HasSubstr("ssd/a has only"));
  EXPECT_THAT(MustCtl({"status"}), HasSubstr("of 20.0 MiB"));
  EXPECT_THAT(ReadWholeFile(config()), HasSubstr("\nmethod = \"none\"\n"));
}

TEST_F(NewPoolTest, AWrongOptionIsNamedAndChangesNothing) {
  MustShell("mkdir d{1..6}");
  const std::string before = Listing();
  const std::vector<std::pair<std::string, std::string>> cases = {
      {"--data 0", "--data is \"0\""},
      {"--parity 6", "from 0 to 5"},
      {"--parity 1.5", "whole number"},
      {"--data 5 --parity 2", "needs 7 disks, but there are 6"},
      {"--data 3 --parity 2 --group-size 4", "--group-size is 4"},
      {"--cache-size 20", "has no unit"},
      {"--cache-size 1MiB", "at least 8.0 MiB"},
      {"--cache-size 900PB", "give less"},
      {"--power-method sata", "is unknown"},
      {"--power-method command", "`up` and `down`"}};
  for (const auto& [options, message] : cases) {
    const Exit exit = Shell("archivectl init --cache ssd " + options + " d?");
    EXPECT_EQ(exit.code, 2) << options;
    EXPECT_THAT(exit.err, HasSubstr(message));
    EXPECT_THAT(exit.err, Not(HasSubstr("new configuration")));
  }
  EXPECT_EQ(Listing(), before);
}

}  // namespace
}  // namespace archivefs
