// Cuts the power of the real file systems under a busy pool. tools/power-cuts runs more of this.
#include <fmt/core.h>
#include <sys/mount.h>

#include <boost/filesystem/directory.hpp>
#include <chrono>
#include <csignal>
#include <future>
#include <map>
#include <random>
#include <thread>

#include "loop_device.h"
#include "posix_calls.h"
#include "power_cut_workload.h"

namespace archivefs {
namespace {

// The parameter is the number of cache directories.
class RealPowerCutTest : public LoopTest, public testing::WithParamInterface<int> {
 protected:
  static constexpr int kDisks = 3;
  static constexpr int kLatestCutMs = 700;

  void StartOnDevices() {
    for (int i = 1; i <= GetParam(); ++i) AddDevice(cache(i), "ext4", 96 * kMiB);
    for (int i = 1; i <= kDisks; ++i) AddDevice(disk(i), "ext4", 128 * kMiB);
    Start({.disks = kDisks,
           .data = 2,
           .parity = 1,
           .cache_directories = GetParam(),
           .cache_size = "16MiB"});
  }

  // Runs verbs beside the workload until `end`, and leaves the last one running.
  void RunVerbsUntil(Instant end, const CutWorkload& workload) {
    const auto is_over = [&] { return Clock::System().Now() >= end; };
    while (!is_over()) {
      const std::vector<std::string> verbs = {"flush", "flush", "compact", "evict"};
      verb_name_ = verbs[random_() % verbs.size()];
      const size_t before = workload.completed();
      verb_ = Spawn({"archivectl", verb_name_});
      while (!verb_->HasEnded()) {
        if (is_over()) return;
        std::this_thread::sleep_for(1ms);
      }
      const Exit exit = std::exchange(verb_, nullptr)->Wait();
      EXPECT_EQ(exit.code, 0) << verb_name_ << ": " << exit;
      if (verb_name_ == "flush") flushed_ = before;
    }
  }

  // The daemon is frozen first. It must not see one device outlive another, nor an error.
  void CutPower() {
    ++cuts_during_[verb_ ? verb_name_ : "writes alone"];
    kill(daemon_pid(), SIGSTOP);
    for (const LoopDevice& device : devices()) device.CutPower();
    verb_.reset();
    KillDaemon();
  }

  void Reboot() {
    MustSucceed(umount2(mount().c_str(), MNT_DETACH));
    for (const LoopDevice& device : devices()) device.RestorePower();
    Mount();
  }

  FileContents ReadFiles() const {
    FileContents files;
    for (const auto& entry : boost::filesystem::directory_iterator(mount())) {
      files[entry.path().filename().string()] = ReadWholeFile(entry.path());
    }
    return files;
  }

  void CutOnce() {
    CutWorkload workload(mount(), files_, random_());
    flushed_ = 0;
    auto failure = std::async(std::launch::async, [&] { return workload.Run(); });
    const Instant end = Clock::System().Now() + std::chrono::milliseconds(random_() % kLatestCutMs);
    if (random_() % 5 != 0) RunVerbsUntil(end, workload);
    const bool failed_early =
        failure.wait_for(end - Clock::System().Now()) == std::future_status::ready;
    CutPower();
    const std::string why = failure.get();
    ASSERT_FALSE(failed_early) << why;

    Reboot();
    files_ = ReadFiles();
    const size_t durable = std::max(workload.synced(), flushed_);
    ASSERT_TRUE(workload.Explains(files_, durable));
    changes_ += workload.completed();
    went_back_ += workload.Explains(files_, workload.completed()) ? 0U : 1U;
    MustCtl({"check"});
    // A read would take a shard that never reached its disk from the cache, or from parity.
    MustCtl({"scrub", "--all"});
  }

  std::mt19937_64 random_;
  FileContents files_;
  std::unique_ptr<Process> verb_;
  std::string verb_name_;
  size_t flushed_ = 0;  // Changes that a flush has made durable.

  std::map<std::string, int> cuts_during_;
  size_t changes_ = 0;
  size_t went_back_ = 0;
};

TEST_P(RealPowerCutTest, GoesBackToOneInstantAndLosesNothingSynced) {
  const int cuts = std::stoi(SettingOr("ARCHIVEFS_POWER_CUTS", "3"));
  const uint64_t seed = std::stoull(SettingOr("ARCHIVEFS_SEED", "1"));
  random_.seed(2 * seed + static_cast<uint64_t>(GetParam()));
  StartOnDevices();
  for (int cut = 1; cut <= cuts; ++cut) {
    SCOPED_TRACE(fmt::format("cut {} of seed {}", cut, seed));
    ASSERT_NO_FATAL_FAILURE(CutOnce());
  }
  MakeCold();
  EXPECT_TRUE(ReadFiles() == files_);
  fmt::print("{} cuts in {} changes; {} undid unsynced changes. Cuts during: {}\n", cuts, changes_,
             went_back_, testing::PrintToString(cuts_during_));
}

INSTANTIATE_TEST_SUITE_P(CacheDirectories, RealPowerCutTest, testing::Values(1, 2),
                         testing::PrintToStringParamName());

}  // namespace
}  // namespace archivefs
