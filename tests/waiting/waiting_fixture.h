#pragma once

#include <sys/syscall.h>

#include <fstream>

#include "../mount/fixture.h"
#include "../mount/posix_calls.h"

namespace archivefs {

class WaitingTest : public MountTest {
 protected:
  // With a file named "cold" on the disks, and one named "warm" in the log. No disk finishes
  // starting until HoldSpinUps(false).
  void StartWithStuckDisks() {
    Start({.cache_size = "8MiB", .witness = true});
    WriteWholeFile(mount() / "cold", "cold");
    MakeCold();
    MustCtl({"sleep"});
    WriteWholeFile(mount() / "warm", "warm");
    HoldSpinUps(true);
  }

  void AwaitSpinUp() {
    ASSERT_TRUE(Eventually([&] { return SpinningDisks() > 0; }));
  }

  // Returns a process that is writing more than the log can hold, once it has to wait.
  std::unique_ptr<Process> FillLog() {
    auto filler = Spawn({"dd", "if=/dev/zero", "of=mnt/filler", "bs=1M", "count=16"});
    AwaitSpinUp();
    AwaitBlockedIn(SYS_write, filler->pid());
    return filler;
  }

  // Waits until the thread has stayed in one system call, with that number, for a while.
  static void AwaitBlockedIn(int number, pid_t thread) {
    const auto state = [&] {
      return ReadWholeFile(fmt::format("/proc/{}/syscall", thread)) +
             ReadWholeFile(fmt::format("/proc/{}/schedstat", thread));
    };
    ASSERT_TRUE(Eventually([&] {
      const std::string before = state();
      if (!before.starts_with(fmt::format("{} ", number))) return false;
      Clock::System().SleepFor(200ms);
      return state() == before;
    }));
  }

  static bool Ends(const Process& process) {
    return Eventually([&] { return process.HasEnded(); });
  }

  // Returns a number from the daemon's /proc/PID/status, such as that of "Threads:".
  uint64_t DaemonStatus(const std::string& field) const {
    std::ifstream status(fmt::format("/proc/{}/status", daemon_pid()));
    for (std::string word; status >> word && word != field;) continue;
    uint64_t value = 0;
    status >> value;
    return value;
  }
};

}  // namespace archivefs
