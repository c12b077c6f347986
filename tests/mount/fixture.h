// A scratch pool, mounted for real by the built programs.
#pragma once

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <memory>
#include <nlohmann/json.hpp>
#include <string>
#include <vector>

#include "process.h"
#include "support/scratch.h"

namespace archivefs {

struct PoolOptions {
  int disks = 6;  // Named d1, d2, ...
  int data = 4;
  int parity = 2;
  int group_size = 0;  // 0 leaves it to the default.
  int cache_directories = 1;
  std::string cache_size = "64MiB";
  std::vector<std::string> capacities = {"1GiB"};  // By disk; the last one goes for the rest.

  // Power by `command` hooks that record each up and down, and fail the test if a limit is broken.
  // Without this it is `emulated`.
  bool witness = false;
  int max_spinning = 0;  // 0 is no limit.
  int max_starting = 0;
  int spin_up_ms = 0;

  std::string pool_toml;   // More lines for [pool].
  std::string power_toml;  // More lines for [power].
  std::string extra_toml;  // More tables.
};

// Skips the test where it cannot mount. A helper that fails throws, which ends the test with the
// reason. Tearing down fails the test unless the daemon exits with 0.
class MountTest : public testing::Test {
 protected:
  void SetUp() override;
  void TearDown() override;

  // --- The pool ---

  void Configure(const PoolOptions& options = {});  // Makes directories and the configuration.
  void Init(const PoolOptions& options = {});       // Configure, and `archivectl init`.
  void Start(const PoolOptions& options = {});      // Init, and Mount.

  // Runs `archivefs -f`, and returns once the mount answers. `options` is for -o.
  void Mount(const std::string& options = "");
  void Unmount();     // Waits for the daemon to exit.
  void Remount();     // With the same options, and without waiting for the old daemon.
  void KillDaemon();  // SIGKILL. Leaves the dead mount in place, as a crash does.
  Exit StopDaemon(int signal);
  void MakeCold();  // flush, evict and Remount: from here on, contents come from the data disks.
  bool IsMounted() const;

  pid_t daemon_pid() const { return daemon_->pid(); }
  std::string DaemonLog() const { return daemon_->ErrorsSoFar(); }
  uint64_t PeakDaemonMemory();  // In bytes, over all of this test's daemons.

  // All of these are in root(), which other users may enter.
  const Path& root() const { return root_; }
  Path mount() const { return root_ / "mnt"; }
  Path config() const { return root_ / "pool.toml"; }
  Path cache(int number = 1) const { return root_ / ("cache" + std::to_string(number)); }
  Path disk(int number) const { return root_ / ("d" + std::to_string(number)); }

  // --- Commands ---
  // They run in root(), with $MNT, $ARCHIVEFS_CONFIG, and the built programs first in $PATH.

  void AddToEnvironment(const std::string& entry) { environment_.push_back(entry); }  // NAME=VALUE
  std::unique_ptr<Process> Spawn(const std::vector<std::string>& arguments) const;
  Exit Ctl(std::vector<std::string> arguments) const;  // archivectl
  std::string MustCtl(const std::vector<std::string>& arguments, int code = 0) const;
  nlohmann::json CtlJson(std::vector<std::string> arguments, int code = 0) const;
  Exit Shell(const std::string& script) const;             // bash, with -e, -u and pipefail
  std::string MustShell(const std::string& script) const;  // Returns the standard output.

  // --- With PoolOptions::witness ---

  std::vector<std::string> PowerLog() const;  // "up d1", "down d1", ...
  size_t SpinUps() const;
  size_t SpinningDisks() const;
  void HoldSpinUps(bool hold) const;  // While held, no disk finishes starting.

 private:
  void Detach();
  void AwaitExit(Process& daemon);
  Path power() const { return root_ / "power"; }

  ScratchDirectory scratch_;
  Path root_;
  std::unique_ptr<Process> daemon_;
  std::vector<std::string> environment_;
  std::string mount_options_;
  uint64_t peak_memory_ = 0;
};

// Whole files. Both throw on failure.
void WriteWholeFile(const Path& path, std::string_view contents);
std::string ReadWholeFile(const Path& path);

}  // namespace archivefs
