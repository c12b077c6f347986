// Gears on a real mount, with hooks as the witness of what spins.
#include "fixture.h"

namespace archivefs {
namespace {

class GearsMountTest : public MountTest {
 protected:
  void StartInGear(int disks, int data) {
    Start({.disks = disks,
           .data = data,
           .cache_size = "8MiB",
           .witness = true,
           .pool_toml = "layout = 'tiered'",
           .power_toml = fmt::format("min_gear = {}\nidle = '1s'\npredict = false", data)});
    MustShell(
        "mkdir tree; for i in {1..12}; do head -c 700K /dev/urandom >tree/$i; done; cp -r tree "
        "$MNT");
    MustCtl({"flush"});
  }

  // Returns the disks that had to start.
  size_t ReadAllCold() {
    Ctl({"evict"});
    const size_t before = SpinUps();
    MustShell("diff -r tree $MNT/tree");
    return SpinUps() - before;
  }

  void ExpectNoWakeBeforeOrAfterAFailure(size_t disks, size_t spinning) {
    ASSERT_TRUE(Eventually([&] { return SpinningDisks() == spinning; }));
    EXPECT_EQ(ReadAllCold(), 0);
    const std::string victim = CtlJson({"gears"}).at("disks").at(0);
    MustShell(fmt::format("rm -r {}/archivefs", victim));
    // Its peers wake with no read to prompt them, and the victim goes off duty.
    const auto covered = [&] {
      const nlohmann::json status = nlohmann::json::parse(Ctl({"status", "--json"}).out);
      return std::ranges::all_of(status.at("disks"), [&](const nlohmann::json& disk) {
        return disk.at("power") == (disk.at("name") == victim ? "standby" : "active");
      });
    };
    ASSERT_TRUE(Eventually(covered));
    EXPECT_EQ(SpinningDisks(), disks - 1);
    EXPECT_EQ(ReadAllCold(), 0);
    EXPECT_THAT(MustCtl({"gears"}, 3), testing::HasSubstr("while a disk is away"));
  }
};

TEST_F(GearsMountTest, ThreeCopiesOnNineDisksInGearOne) {
  StartInGear(9, 1);
  ExpectNoWakeBeforeOrAfterAFailure(9, 3);
}

TEST_F(GearsMountTest, FourPlusTwoInGearFour) {
  StartInGear(6, 4);
  ExpectNoWakeBeforeOrAfterAFailure(6, 4);
}

TEST_F(GearsMountTest, ShiftsByHandFailNoRead) {
  StartInGear(6, 1);
  const auto reader = Spawn(
      {"bash", "-ec", "until [[ -e stop ]]; do archivectl evict; diff -r tree $MNT/tree; done"});
  for (const char* gear : {"3", "1", "2"}) {
    EXPECT_EQ(CtlJson({"gears", "--set", gear, "--for", "1h"}).at("reason"), "manual");
    EXPECT_GE(SpinningDisks(), 2 * std::stoul(gear));
  }
  WriteWholeFile(root() / "stop", "");
  EXPECT_EQ(reader->Wait().code, 0);
  Remount();
  EXPECT_EQ(CtlJson({"gears"}).at("gear"), 2);
  EXPECT_THAT(Ctl({"gears", "--set", "0"}).err, testing::HasSubstr("min_gear is 1"));
  const nlohmann::json result = CtlJson({"gears", "--auto"});
  EXPECT_EQ(result.at("gear"), 1);
  EXPECT_EQ(result.at("plan").size(), 24);
  EXPECT_EQ(CtlJson({"plan"}).at("groups").at(0).at("tiers").size(), 3);
}

}  // namespace
}  // namespace archivefs
