// SMART, with a script in the place of smartctl.
#include "monitor/smart.h"

#include <sys/stat.h>

#include <algorithm>
#include <boost/filesystem/operations.hpp>

#include "monitor_rig.h"
#include "spinmgr/device/subprocess.h"
#include "support/scratch.h"

namespace archivefs {
namespace {

using testing::HasSubstr;

constexpr const char* kAtaAnswer = R"({
  "smart_status": {"passed": true}, "temperature": {"current": 31}, "power_on_time": {"hours": 9},
  "ata_smart_attributes": {"table": [{"id": 1, "raw": {"value": 77}}, {"id": 5, "raw": {"value": 8}},
                                     {"id": 197, "raw": {"value": 0}}]}})";

class SmartTest : public testing::Test {
 protected:
  void SetUp() override {
    // Like smartctl, it is long-winded, and its exit code is a set of flags.
    Write("smartctl",
          "#!/bin/sh\ncd \"${0%/*}\"; echo \"$*\" >> calls\n"
          "printf '%20000s' ''; cat answer; exit 64\n");
    chmod(In("smartctl").c_str(), 0700);
    Write("calls", "");
    Write("answer", kAtaAnswer);
  }

  Path In(const Path& name) const { return scratch_.path() / name; }

  void Write(const Path& name, std::string_view text) const {
    boost::filesystem::create_directories(In(name).parent_path());
    Must(ReplaceFile(Env::Posix(), In(name), text));
  }

  RigShape Shape(std::string_view more_words = ", '{name}'") const {
    return {.monitor_keys =
                fmt::format("smartctl = ['{}'{}]", In("smartctl").string(), more_words)};
  }

  std::string Calls() const { return Must(ReadFile(Env::Posix(), In("calls"), kMiB)); }
  int64_t CallCount() const { return std::ranges::count(Calls(), '\n'); }

  static void WakeRig(MonitorRig& rig) {
    Must(rig.pool().array().manager.Wake(GroupId{0}, Priority::kForeground, {}));
  }

  const ScratchDirectory scratch_;
};

TEST_F(SmartTest, ADiskIsAskedOnlyWhileItSpinsAndOnceADay) {
  MonitorRig rig(Shape());
  rig.Pass(2h, 1min);
  EXPECT_EQ(Calls(), "");
  EXPECT_EQ(rig.Run("status")["disks"][0]["smart"], nullptr);

  WakeRig(rig);
  rig.Pass(1h, 1min);
  EXPECT_THAT(Calls(), testing::StartsWith("d1 --json -n standby -H -A\nd2 "));
  rig.Close();
  rig.Open();
  const Json status = rig.Run("status");
  const Json& smart = status["disks"][2]["smart"];
  EXPECT_EQ(smart["reallocated_sectors"], 8);
  EXPECT_EQ(status["time"].get<int64_t>() - smart["time"].get<int64_t>(), 59 * 60);
  EXPECT_EQ(status["unprotected_since"], nullptr);

  rig.Pass(22h + 30min, 10min);
  WakeRig(rig);
  rig.Pass(1h, 1min);
  EXPECT_EQ(CallCount(), 3);
  WakeRig(rig);
  rig.Pass(1min);
  EXPECT_EQ(CallCount(), 6);
}

TEST_F(SmartTest, AReadingDoesNotKeepADiskAwake) {
  MonitorRig rig(Shape());
  WakeRig(rig);
  rig.clock.Advance(9min);
  rig.Pass(5s);
  EXPECT_EQ(CallCount(), 3);
  rig.Pass(1min);
  EXPECT_THAT(rig.power, testing::Each(PowerState::kStandby));
}

TEST_F(SmartTest, ByDefaultOnlyADiskWithADeviceOfItsOwnIsAsked) {
  MonitorRig rig(Shape(""));
  Write("proc/self/mountinfo",
        "1 1 0:1 / / rw - tmpfs none rw\n2 1 8:0 / /disks/2 rw - ext4 none rw\n");
  Write("sys/class/block/fake/dev", "8:0");
  boost::filesystem::create_directories(In("sys/dev/block"));
  boost::filesystem::create_symlink(In("sys/class/block/fake"), In("sys/dev/block/8:0"));
  WakeRig(rig);
  SmartReader(rig.pool(), {In("sys"), In("proc"), In("dev"), In("etc")}).ReadDueDisks({});
  EXPECT_EQ(Calls(), "--json -n standby -H -A " + In("dev/fake").string() + "\n");
}

TEST_F(SmartTest, WithoutSmartctlThereIsNothingToWaitFor) {
  MonitorRig rig(Shape());
  EXPECT_NE(SmartReader(rig.pool()).ReadDueDisks({}), kNever);
  boost::filesystem::remove(In("smartctl"));
  EXPECT_EQ(SmartReader(rig.pool()).ReadDueDisks({}), kNever);
  EXPECT_TRUE(FindProgram("sh"));
}

TEST_F(SmartTest, NoAnswerIsNoReadingAndIsNotAskedForAgainAtOnce) {
  RigShape shape = Shape();
  shape.power_keys = "idle = '2h'";
  MonitorRig rig(shape);
  Write("answer", "Segmentation fault");
  WakeRig(rig);
  rig.Pass(SmartReader::kRetry, 1min);
  EXPECT_EQ(CallCount(), 3);
  EXPECT_EQ(rig.Run("status")["disks"][0]["smart"], nullptr);
  rig.Pass(2min, 1min);
  EXPECT_EQ(CallCount(), 6);
}

TEST_F(SmartTest, ABadVerdictNeedsAttentionAndBadSectorsAreANotice) {
  MonitorRig rig(Shape());
  Write("answer", R"({"smart_status": {"passed": true},
                      "ata_smart_attributes": {"table": [{"id": 197, "raw": {"value": 2}}]}})");
  WakeRig(rig);
  rig.Pass(25h, 5min);
  EXPECT_EQ(rig.Run("status")["health"], "ok");
  Write("answer", R"({"smart_status": {"passed": false}})");
  WakeRig(rig);
  rig.Pass(1h, 5min);
  EXPECT_EQ(rig.Run("sleep")["health"], "degraded");
  ASSERT_EQ(rig.notices.size(), 2);
  EXPECT_THAT(rig.notices[0].message, HasSubstr("disk d1 cannot read 2 of its sectors"));
  EXPECT_EQ(rig.notices[1].event, "smart");
  EXPECT_EQ(rig.notices[1].cure, "archivectl disk replace d1 NEW_PATH");
}

TEST_F(SmartTest, ReadsAtaAndScsiAnswersAndOutlivesAnyOther) {
  EXPECT_EQ(Must(ParseSmartctl(kAtaAnswer)),
            Json::parse(R"({"passed": true, "temperature_c": 31, "power_on_hours": 9,
                            "reallocated_sectors": 8, "pending_sectors": 0})"));
  EXPECT_EQ(Must(ParseSmartctl(R"({"smart_status": {"passed": false}, "temperature": "warm",
                                   "ata_smart_attributes": {"table": [7, null, {"id": 5, "raw": []}]},
                                   "scsi_grown_defect_list": 4})")),
            Json::parse(R"({"passed": false, "reallocated_sectors": 4})"));
  EXPECT_TRUE(FailsWith(ParseSmartctl(R"({"smartctl": {"messages": [{"string": "In STANDBY"}]}})"),
                        Code::kUnavailable, "In STANDBY"));
  for (const std::string& text :
       {std::string(), std::string("[]"), RandomBytes(500, 1),
        std::string(R"({"smart_status": [], "smartctl": {"messages": 1}})"),
        std::string(R"({"smart_status": {"passed": "yes"}})")}) {
    EXPECT_TRUE(FailsWith(ParseSmartctl(text), Code::kUnavailable));
  }
  EXPECT_EQ(SmartOf({.smart = "{\"passed\": 1"}), nullptr);
}

}  // namespace
}  // namespace archivefs
