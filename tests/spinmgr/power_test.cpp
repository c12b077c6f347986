// The back ends, on a fake machine.
#include "spinmgr/device/power.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <cerrno>
#include <latch>
#include <thread>

#include "fake_host.h"
#include "rig.h"
#include "spinmgr/device/power_factory.h"
#include "spinmgr/spin_manager.h"
#include "support/fake_clock.h"
#include "support/result_matchers.h"

namespace archivefs {
namespace {

using testing::Contains;
using testing::HasSubstr;
using testing::Not;
using Motor = FakeDrive::Motor;

constexpr const char* kSentAtaStandby = "sda 8506200000000000000000000040e000";
constexpr const char* kSentAtaQuery = "sda 8506200000000000000000000040e500";
constexpr const char* kSynced = "sync /mnt/d0";

// Lets a test do I/O while a back end waits.
class BusyClock final : public Clock {
 public:
  Instant Now() override { return clock_.Now(); }
  Timestamp WallTime() override { return clock_.WallTime(); }
  bool WaitUntil(std::condition_variable_any& signal, std::unique_lock<std::mutex>& lock,
                 Instant deadline, const std::stop_token& stop,
                 const std::function<bool()>& ready) override {
    if (before_wait) before_wait(lock);
    const bool result = clock_.WaitUntil(signal, lock, deadline, stop, ready);
    if (meanwhile) meanwhile();
    return result;
  }

  std::function<void(std::unique_lock<std::mutex>&)> before_wait;
  std::function<void()> meanwhile;

 private:
  FakeClock clock_;
};

class BackEnd : public testing::Test {
 protected:
  FakeDrive& Attach(Bus bus, const std::string& type = "ext4") {
    FakeDrive& drive = host_.AddDisk("sda", bus);
    host_.Mount("/mnt/d0", "sda1", type);
    return drive;
  }

  std::unique_ptr<DiskPower> Make(PowerMethod method) {
    config_.disks[0].method = method;
    return MakeDiskPower(config_, 0, clock_, host_);
  }

  void ExpectNone(PowerMethod method, const std::string& note) {
    const std::unique_ptr<DiskPower> power = Make(method);
    EXPECT_EQ(power->method(), PowerMethod::kNone);
    EXPECT_THAT(power->note(), HasSubstr(note));
  }

  // The time that Stop takes while the disk is written to for `busy`.
  Duration TimeToStop(DiskPower& power, Duration busy) {
    const Instant began = clock_.Now();
    clock_.meanwhile = [this, end = began + busy] {
      if (clock_.Now() > end) return;
      host_.Write("sys/class/block/sda1/stat", fmt::format("0 0 0 0 {0} 0 {0} 0 0 0 0", ++writes_));
    };
    stopped_ = power.Stop({});
    return clock_.Now() - began;
  }

  Config config_ = EmulatedConfig(2, std::nullopt);
  FakeHost host_;
  BusyClock clock_;
  int writes_ = 0;
  Status stopped_;
};

TEST_F(BackEnd, AtaSleepsAndWakesWithEitherSenseFormat) {
  FakeDrive& drive = Attach(Bus::kSata);
  for (const bool descriptor : {true, false}) {
    drive.descriptor_sense = descriptor;
    host_.log.clear();
    const auto power = Make(PowerMethod::kAuto);
    EXPECT_EQ(power->note(), "auto chose ata for sda");
    EXPECT_THAT(host_.log, testing::ElementsAre(kSentAtaQuery));
    EXPECT_EQ(power->Query({}), PowerState::kActive);
    Must(power->Stop({}));
    EXPECT_THAT(host_.log, Contains(kSynced));
    EXPECT_EQ(host_.log.back(), kSentAtaStandby);
    EXPECT_EQ(power->Query({}), PowerState::kStandby);
    Must(power->Start({}));
    EXPECT_EQ(drive.motor, Motor::kRunning);
  }
}

TEST_F(BackEnd, AtaConfirmsThatTheMotorRuns) {
  FakeDrive& drive = Attach(Bus::kSata);
  drive.motor = Motor::kStandby;
  drive.starts_from_cache = true;
  Must(Make(PowerMethod::kAta)->Start({}));
  EXPECT_EQ(drive.motor, Motor::kRunning);
}

TEST_F(BackEnd, ScsiUsesStandbyAndScsiStopStops) {
  FakeDrive& drive = Attach(Bus::kSas);
  for (const PowerMethod method : {PowerMethod::kAuto, PowerMethod::kScsiStop}) {
    const auto power = Make(method);
    EXPECT_EQ(power->Query({}), PowerState::kActive);
    drive.attentions = 2;
    Must(power->Stop({}));
    EXPECT_EQ(drive.motor, method == PowerMethod::kAuto ? Motor::kStandby : Motor::kStopped);
    EXPECT_EQ(power->Query({}), PowerState::kStandby);
    drive.polls_until_ready = 40;
    Must(power->Start({}));
    EXPECT_LT(drive.polls_until_ready, 0);
    EXPECT_EQ(drive.motor, Motor::kRunning);
  }
}

TEST_F(BackEnd, ScsiStartsADiskThatItFindsStopped) {
  FakeDrive& drive = Attach(Bus::kSas);
  drive.motor = Motor::kStopped;
  Must(Make(PowerMethod::kScsi)->Start({}));
  EXPECT_EQ(drive.motor, Motor::kRunning);
}

TEST_F(BackEnd, FailuresAreBoundedAndNameTheCure) {
  FakeDrive& drive = Attach(Bus::kSas);
  const auto power = Make(PowerMethod::kScsi);
  drive.has_power_conditions = false;
  EXPECT_TRUE(FailsWith(power->Stop({}), Code::kIo, "set its `method` to \"scsi-stop\""));
  drive.polls_until_ready = 1'000'000;
  EXPECT_TRUE(FailsWith(power->Start({}), Code::kTimedOut, "not ready after"));
  drive.attentions = 1'000'000;
  EXPECT_EQ(power->Query({}), PowerState::kUnknown);
}

TEST_F(BackEnd, ABridgeThatSaysNothingIsUnknownAndNotChosenByAuto) {
  FakeDrive& drive = Attach(Bus::kUsb);
  drive.returns_registers = false;
  ExpectNone(PowerMethod::kAuto, "does not answer power queries");
  for (const PowerMethod method : {PowerMethod::kAta, PowerMethod::kScsiStop}) {
    const auto power = Make(method);
    Must(power->Start({}));
    Must(power->Stop({}));
    EXPECT_EQ(drive.motor, Motor::kStandby);
    EXPECT_EQ(power->Query({}), PowerState::kUnknown);
    EXPECT_THAT(power->note(), HasSubstr("cannot be queried"));
  }
}

TEST_F(BackEnd, SaysWhichPermissionIsMissing) {
  FakeDrive& drive = Attach(Bus::kSata);
  drive.error = EPERM;
  ExpectNone(PowerMethod::kAuto, "CAP_SYS_RAWIO");
  drive.error = EACCES;
  ExpectNone(PowerMethod::kAta, "group `disk`");
}

TEST_F(BackEnd, SendsNothingToADeviceThatIsNotTheDisksOwn) {
  ExpectNone(PowerMethod::kAuto, "sdr, which holds the system");
  host_.Mount("/mnt/d0", "sdr2");
  ExpectNone(PowerMethod::kAta, "sdr, which holds the system");
  host_.Mount("/mnt/d0", "tmpfs", "tmpfs");
  ExpectNone(PowerMethod::kAuto, "not on a disk of its own");
  host_.AddDisk("vda", Bus::kVirtio);
  host_.Mount("/mnt/d0", "vda");
  ExpectNone(PowerMethod::kAuto, "vda is not a SATA, SAS or USB disk");

  Attach(Bus::kSata);
  host_.Mount("/ssd", "sda2");
  ExpectNone(PowerMethod::kScsiStop, "also holds /ssd");
  config_.disks[1].path = "/ssd/d1";
  ExpectNone(PowerMethod::kAta, "also holds disk d1");
  config_.pool.cache = {"/ssd/cache"};
  ExpectNone(PowerMethod::kAta, "holds a cache directory");
  host_.AddStacked("md0", {"vda1", "vda2"});
  host_.AddDisk("sdb", Bus::kSata);
  host_.AddStacked("md1", {"md0", "sdb"});
  host_.Mount("/mnt/d0", "md1");
  ExpectNone(PowerMethod::kAta, "spread over 2 disks");
  EXPECT_THAT(host_.log, testing::IsEmpty());
}

TEST_F(BackEnd, NeverStopsADiskThatHasSinceBecomeSwap) {
  FakeDrive& drive = Attach(Bus::kSata);
  const auto power = Make(PowerMethod::kAta);
  host_.Write("proc/swaps", "/dev/sda2 partition 1 0 -2");
  EXPECT_TRUE(FailsWith(power->Stop({}), Code::kUnavailable, "swap space"));
  EXPECT_EQ(power->Query({}), PowerState::kUnknown);
  EXPECT_EQ(drive.motor, Motor::kRunning);
}

TEST_F(BackEnd, FollowsADiskThatIsUnmountedOrRenamed) {
  Attach(Bus::kSata);
  const auto power = Make(PowerMethod::kAta);
  host_.Unmount("/mnt/d0");
  EXPECT_EQ(power->Query({}), PowerState::kActive);
  host_.Write("sys/class/block/sda/device/wwid", "a stranger");
  host_.log.clear();
  EXPECT_EQ(power->Query({}), PowerState::kOff);
  EXPECT_TRUE(FailsWith(power->Stop({}), Code::kNotFound, "mounted"));
  EXPECT_THAT(host_.log, testing::IsEmpty());
  const FakeDrive& renamed = host_.AddDisk("sdb", Bus::kSata);
  host_.Mount("/mnt/d0", "sdb1");
  Must(power->Stop({}));
  EXPECT_EQ(renamed.motor, Motor::kStandby);
}

TEST_F(BackEnd, AnAbsentDiskTakesNoRoomFromTheOthers) {
  Attach(Bus::kSata).motor = Motor::kStandby;
  config_.power.method = PowerMethod::kAuto;
  config_.power.max_spinning = 1;
  InlineExecutor executor;
  const auto make = [&](const Config& config, Slot slot) {
    return MakeDiskPower(config, slot, clock_, host_);
  };
  const auto manager = Must(
      SpinManager::Create(config_, clock_, executor, {.make_power = make, .timer_thread = false}));
  EXPECT_EQ(manager->Disks()[1].method, PowerMethod::kNone);
  EXPECT_EQ(Must(manager->Acquire(ForGroup(0, 2), {}))->ready().size(), 2U);

  host_.AddDisk("sdb", Bus::kSata);
  host_.Mount("/mnt/d1", "sdb1");
  manager->Reconfigure(config_);
  EXPECT_EQ(manager->Disks()[1].method, PowerMethod::kAta);
}

TEST_F(BackEnd, ASyncThatMakesNoProgressHoldsUpOnlyScsiStop) {
  FakeDrive& drive = Attach(Bus::kSas);
  for (const PowerMethod method : {PowerMethod::kScsi, PowerMethod::kScsiStop}) {
    const auto power = Make(method);
    Must(power->Start({}));
    int periods = 0;
    host_.during_endless_sync = [&] {
      if (++periods > 3) return;
      host_.Write("sys/class/block/sda1/stat", fmt::format("0 0 0 0 {0} 0 {0} 0 0 0 0", ++writes_));
    };
    EXPECT_EQ(power->Stop({}).has_value(), method == PowerMethod::kScsi);
    EXPECT_EQ(periods, 4);
    EXPECT_EQ(drive.motor, method == PowerMethod::kScsi ? Motor::kStandby : Motor::kRunning);
  }
}

TEST_F(BackEnd, NeverSyncsASleepingDisk) {
  FakeDrive& drive = Attach(Bus::kSata);
  const auto power = Make(PowerMethod::kAta);
  Must(power->Start({}));
  drive.motor = Motor::kStandby;  // The drive's own timer has put it into standby.
  Must(power->Stop({}));
  EXPECT_THAT(host_.log, Not(Contains(kSynced)));
}

TEST_F(BackEnd, WaitsForTheCountersLongerOnXfsAndNotAfterMereReads) {
  Attach(Bus::kSata);
  const auto power = Make(PowerMethod::kAta);
  for (const std::string type : {"ext4", "xfs"}) {
    host_.Mount("/mnt/d0", "sda1", type);
    Must(power->Start({}));
    EXPECT_EQ(TimeToStop(*power, 5s), 5s + (type == "xfs" ? 35s : 2s));
    Must(power->Start({}));
    EXPECT_EQ(TimeToStop(*power, 0s), 250ms);
    Must(power->Start({}));
    EXPECT_EQ(TimeToStop(*power, 1h), type == "xfs" ? 150s : 20s);
    Must(stopped_);
  }
}

TEST_F(BackEnd, AJobCancelsTheStopOfADiskThatIsNotYetQuiet) {
  const FakeDrive& drive = Attach(Bus::kSata, "xfs");
  config_.power.method = PowerMethod::kAta;
  InlineExecutor executor;
  int wakes = 0;
  const auto manager = Must(SpinManager::Create(
      config_, clock_, executor,
      {.make_power = [&](const Config& config,
                         Slot slot) { return MakeDiskPower(config, slot, clock_, host_); },
       .timer_thread = false,
       .on_wake = [&](const auto& /*slots*/, const auto& /*cause*/) { ++wakes; }}));
  const Instant arrival = clock_.Now() + 10s;
  std::unique_ptr<Lease> lease;
  // A reader calls Acquire while this thread is inside the stop. Once its job is queued, the reader
  // is paused until SleepNow has returned, so that only one thread moves the fake clock at a time.
  std::thread reader;
  std::latch queued(1);
  std::latch resume(1);
  clock_.before_wait = [&, test_thread = std::this_thread::get_id()](auto& lock) {
    if (std::this_thread::get_id() == test_thread || queued.try_wait()) return;
    lock.unlock();
    queued.count_down();
    resume.wait();
    lock.lock();
  };
  clock_.meanwhile = [&] {
    if (clock_.Now() != arrival || queued.try_wait()) return;
    reader = std::thread([&] { lease = Must(manager->Acquire(ForGroup(0, 1), {})); });
    queued.wait();
  };
  Must(manager->SleepNow({}));
  resume.count_down();
  ASSERT_TRUE(reader.joinable());
  reader.join();
  ASSERT_NE(lease, nullptr);
  EXPECT_EQ(clock_.Now(), arrival);
  EXPECT_THAT(lease->ready(), testing::ElementsAre(0));
  EXPECT_THAT(host_.log, Not(Contains(kSentAtaStandby)));
  EXPECT_EQ(wakes, 0);
  EXPECT_EQ(manager->Disks()[0].problem, "");

  clock_.before_wait = nullptr;
  clock_.meanwhile = nullptr;
  lease.reset();
  clock_.SleepFor(1h);
  manager->Tick();
  clock_.SleepFor(1h);
  manager->Tick();
  EXPECT_EQ(drive.motor, Motor::kStandby);
}

TEST_F(BackEnd, ScsiStopSyncsADiskThatMaySpinButNotAStoppedOne) {
  FakeDrive& drive = Attach(Bus::kUsb);
  drive.motor = Motor::kStopped;
  Must(Make(PowerMethod::kScsiStop)->Stop({}));
  EXPECT_THAT(host_.log, Not(Contains(kSynced)));

  drive.motor = Motor::kRunning;
  const auto power = Make(PowerMethod::kScsiStop);
  ASSERT_EQ(power->Query({}), PowerState::kUnknown);
  Must(power->Stop({}));
  EXPECT_THAT(host_.log, Contains(kSynced));
}

TEST_F(BackEnd, AnAtaInformationPageDoesNotMakeADiskAta) {
  Attach(Bus::kSas);
  host_.Write("sys/class/block/sda/device/vpd_pg89", "");
  EXPECT_EQ(Make(PowerMethod::kAuto)->method(), PowerMethod::kScsi);
}

TEST_F(BackEnd, ScsiStopLeavesABusyDiskRunning) {
  const FakeDrive& drive = Attach(Bus::kSas);
  TimeToStop(*Make(PowerMethod::kScsiStop), 1h);
  EXPECT_TRUE(FailsWith(stopped_, Code::kDeviceInUse, "keeps using /mnt/d0"));
  EXPECT_EQ(drive.motor, Motor::kRunning);
}

TEST_F(BackEnd, CommandSyncsAndNamesOnlyADeviceOfTheDisksOwn) {
  const Path said = host_.root() / "said";
  config_.power.up = {"true"};
  config_.power.down = {"sh", "-c", "echo \"$1\" > \"$0\"", said.string(),
                        "{name} {path} {device}"};
  const auto power = Make(PowerMethod::kCommand);
  Must(power->Start({}));
  Must(power->Stop({}));
  EXPECT_EQ(ReadKernelFile(said), "d0 /mnt/d0");

  Attach(Bus::kVirtio);
  Must(power->Stop({}));
  EXPECT_THAT(host_.log, testing::IsEmpty());
  Must(power->Start({}));
  EXPECT_EQ(TimeToStop(*power, 1s), 3s);
  EXPECT_THAT(host_.log, testing::ElementsAre(kSynced));
  EXPECT_EQ(ReadKernelFile(said), "d0 /mnt/d0 " + (host_.root() / "dev/sda").string());
}

TEST_F(BackEnd, CommandNeverTakesAnOddAnswerForStandby) {
  const auto answer = [&](CommandLine state) {
    config_.power.state = std::move(state);
    return Make(PowerMethod::kCommand)->Query({});
  };
  EXPECT_EQ(answer({"echo", " Standby\r"}), PowerState::kStandby);
  EXPECT_EQ(answer({"echo", "active"}), PowerState::kActive);
  EXPECT_EQ(answer({"echo", "not standby"}), PowerState::kUnknown);
  EXPECT_EQ(answer({"sh", "-c", "echo standby; exit 1"}), PowerState::kUnknown);
  EXPECT_EQ(answer({}), PowerState::kUnknown);
}

TEST_F(BackEnd, EmulatedKeepsTheStatesAndTheDelay) {
  Attach(Bus::kSata);
  const auto power = Make(PowerMethod::kEmulated);
  EXPECT_EQ(power->Query({}), PowerState::kUnknown);
  const Instant began = clock_.Now();
  Must(power->Start({}));
  EXPECT_EQ(clock_.Now() - began, 10s);
  EXPECT_EQ(power->Query({}), PowerState::kActive);
  Must(power->Stop({}));
  EXPECT_EQ(power->Query({}), PowerState::kStandby);
  EXPECT_THAT(host_.log, testing::IsEmpty());
}

TEST(SystemHostTest, APlainFileTakesNoCommands) {
  const FakeHost tree;
  tree.Write("file", "");
  const ScsiCommand test_unit_ready{.cdb = {0, 0, 0, 0, 0, 0}, .timeout = 10s};
  EXPECT_TRUE(
      FailsWith(Host::System().SendScsi(tree.root() / "file", test_unit_ready, {}), Code::kIo));
  EXPECT_TRUE(FailsWith(Host::System().SendScsi(tree.root() / "none", test_unit_ready, {}),
                        Code::kNotFound));
}

}  // namespace
}  // namespace archivefs
