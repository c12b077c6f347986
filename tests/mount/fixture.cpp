#include "fixture.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/mount.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <boost/filesystem/directory.hpp>
#include <boost/filesystem/operations.hpp>
#include <csignal>
#include <fstream>
#include <stdexcept>
#include <system_error>

namespace archivefs {
namespace {

[[noreturn]] void ThrowErrno(const std::string& what) {
  throw std::system_error(errno, std::generic_category(), what);
}

[[noreturn]] void ThrowExit(const std::string& what, const Exit& exit) {
  throw std::runtime_error(what + "\n" + testing::PrintToString(exit));
}

std::string OptionalKey(std::string_view key, int value) {
  return value == 0 ? "" : fmt::format("{} = {}\n", key, value);
}

std::string PowerTable(const PoolOptions& options, const Path& records) {
  std::string text = "[power]\n" + OptionalKey("max_spinning", options.max_spinning) +
                     OptionalKey("max_starting", options.max_starting) +
                     fmt::format("spin_up_time = '{}ms'\n", std::max(options.spin_up_ms, 1));
  if (!options.witness) return text + "method = 'emulated'\n" + options.power_toml + "\n";
  text += "method = 'command'\n";
  for (const char* action : {"up", "down", "state"}) {
    text += fmt::format("{0} = ['{1}', '{2}', '{3}', '{4}', '{5:g}', '{0}', '{{name}}']\n", action,
                        SOURCE_DIR "/tests/mount/power_hook.sh", records.string(),
                        options.max_spinning, options.max_starting, options.spin_up_ms / 1000.0);
  }
  return text + options.power_toml + "\n";
}

// The mount points at or below `directory`, the latest first.
std::vector<std::string> MountsWithin(const Path& directory) {
  std::vector<std::string> mounts;
  std::ifstream table("/proc/self/mounts");
  for (std::string source, point, rest; table >> source >> point && getline(table, rest);) {
    if ((point + "/").starts_with(directory.string() + "/")) mounts.insert(mounts.begin(), point);
  }
  return mounts;
}

}  // namespace

void MountTest::SetUp() {
  if (geteuid() != 0) GTEST_SKIP() << "the tests through a real mount need root";
  if (!Descriptor(open("/dev/fuse", O_RDWR | O_CLOEXEC)).valid()) {
    GTEST_SKIP() << "the tests through a real mount need /dev/fuse";
  }
  root_ = boost::filesystem::canonical(scratch_.path());
  boost::filesystem::permissions(root_, boost::filesystem::perms(0755));
  boost::filesystem::create_directory(mount());
}

void MountTest::TearDown() {
  if (root_.empty()) return;
  HoldSpinUps(false);
  if (daemon_) {
    const Exit exit = StopDaemon(SIGTERM);
    EXPECT_EQ(exit.code, 0) << "the daemon's " << exit;
    if (exit.code == 0 && HasFailure()) std::cerr << "The daemon's log:\n" << exit.err;
  }
  for (const std::string& point : MountsWithin(root_)) {
    umount2(point.c_str(), MNT_FORCE | MNT_DETACH);
  }
  EXPECT_THAT(PowerLog(), testing::Each(testing::Not(testing::StartsWith("violation"))));
}

void MountTest::Configure(const PoolOptions& options) {
  std::string text = "[pool]\ncache = [";
  for (int i = 1; i <= options.cache_directories; ++i) {
    text += fmt::format("{}'{}'", i == 1 ? "" : ", ", cache(i).string());
  }
  text += fmt::format("]\ncache_size = '{}'\n", options.cache_size);
  text += OptionalKey("data", options.data) + OptionalKey("parity", options.parity) +
          OptionalKey("group_size", options.group_size) + options.pool_toml + "\n";
  text += PowerTable(options, power());
  for (int i = 1; i <= options.disks; ++i) {
    boost::filesystem::create_directory(disk(i));
    const size_t last = std::min(static_cast<size_t>(i), options.capacities.size()) - 1;
    text += fmt::format("[[disk]]\nname = 'd{}'\npath = '{}'\ncapacity = '{}'\n", i,
                        disk(i).string(), options.capacities.at(last));
  }
  boost::filesystem::create_directories(power() / "spinning");
  boost::filesystem::create_directories(power() / "starting");
  WriteWholeFile(config(), text + options.extra_toml + "\n");
}

void MountTest::Init(const PoolOptions& options) {
  Configure(options);
  MustCtl({"init"});
}

void MountTest::Start(const PoolOptions& options) {
  Init(options);
  Mount();
}

void MountTest::Mount(const std::string& options) {
  mount_options_ = options;
  std::vector<std::string> arguments = {"archivefs", config().string(), mount().string(), "-f"};
  if (!options.empty()) arguments.insert(arguments.end(), {"-o", options});
  daemon_ = Spawn(arguments);
  const auto answers = [&] {
    struct statvfs space {};
    return IsMounted() && statvfs(mount().c_str(), &space) == 0 && IsMounted();
  };
  if (Eventually([&] { return daemon_->HasEnded() || answers(); }) && !daemon_->HasEnded()) return;
  ThrowExit("the daemon did not mount", StopDaemon(SIGKILL));
}

void MountTest::Detach() {
  PeakDaemonMemory();
  int error = 0;
  Eventually([&] { return (error = umount(mount().c_str()) == 0 ? 0 : errno) != EBUSY; }, 10s);
  if (error != 0) throw std::system_error(error, std::generic_category(), "cannot unmount");
}

void MountTest::AwaitExit(Process& daemon) {
  const Exit exit = daemon.Wait();
  if (exit.code != 0) ThrowExit("the daemon failed", exit);
}

void MountTest::Unmount() {
  Detach();
  AwaitExit(*std::exchange(daemon_, nullptr));
}

void MountTest::Remount() {
  Detach();
  const std::unique_ptr<Process> old = std::move(daemon_);
  Mount(mount_options_);
  AwaitExit(*old);
}

void MountTest::KillDaemon() { StopDaemon(SIGKILL); }

Exit MountTest::StopDaemon(int signal) {
  PeakDaemonMemory();
  daemon_->Signal(signal);
  return std::exchange(daemon_, nullptr)->Wait();
}

void MountTest::MakeCold() {
  MustCtl({"flush"});
  MustCtl({"evict"});
  Remount();
}

bool MountTest::IsMounted() const { return !MountsWithin(mount()).empty(); }

uint64_t MountTest::PeakDaemonMemory() {
  if (!daemon_) return peak_memory_;
  std::ifstream status(fmt::format("/proc/{}/status", daemon_->pid()));
  for (std::string word; status >> word;) {
    uint64_t kibibytes = 0;
    if (word == "VmHWM:") status >> kibibytes;
    peak_memory_ = std::max(peak_memory_, kibibytes * kKiB);
  }
  return peak_memory_;
}

std::unique_ptr<Process> MountTest::Spawn(const std::vector<std::string>& arguments) const {
  std::vector<std::string> environment = {
      fmt::format("PATH={}:/usr/local/bin:/usr/bin:/bin:/usr/sbin:/sbin", PROGRAM_DIR),
      "MNT=" + mount().string(), "ARCHIVEFS_CONFIG=" + config().string(), "HOME=" + root_.string(),
      "LC_ALL=C.UTF-8"};
  environment.insert(environment.end(), environment_.begin(), environment_.end());
  return std::make_unique<Process>(arguments, root_, environment);
}

Exit MountTest::Ctl(std::vector<std::string> arguments) const {
  arguments.insert(arguments.begin(), "archivectl");
  return Spawn(arguments)->Wait();
}

std::string MountTest::MustCtl(const std::vector<std::string>& arguments, int code) const {
  const Exit exit = Ctl(arguments);
  if (exit.code != code) ThrowExit("archivectl " + testing::PrintToString(arguments), exit);
  return exit.out;
}

nlohmann::json MountTest::CtlJson(std::vector<std::string> arguments, int code) const {
  arguments.emplace_back("--json");
  return nlohmann::json::parse(MustCtl(arguments, code));
}

Exit MountTest::Shell(const std::string& script) const {
  return Spawn({"bash", "-euo", "pipefail", "-c", script})->Wait();
}

std::string MountTest::MustShell(const std::string& script) const {
  const Exit exit =
      Shell("set -E; trap 'echo \"failed at line $LINENO: $BASH_COMMAND\" >&2' ERR; " + script);
  if (exit.code != 0) ThrowExit(script, exit);
  return exit.out;
}

std::vector<std::string> MountTest::PowerLog() const {
  std::vector<std::string> lines;
  std::ifstream log((power() / "log").string());
  for (std::string line; getline(log, line);) lines.push_back(line);
  return lines;
}

size_t MountTest::SpinUps() const {
  size_t count = 0;
  for (const std::string& line : PowerLog()) count += line.starts_with("up ") ? 1 : 0;
  return count;
}

size_t MountTest::SpinningDisks() const {
  using Entries = boost::filesystem::directory_iterator;
  return static_cast<size_t>(std::distance(Entries(power() / "spinning"), Entries()));
}

void MountTest::HoldSpinUps(bool hold) const {
  if (hold) {
    WriteWholeFile(power() / "hold", "");
  } else {
    boost::filesystem::remove(power() / "hold");
  }
}

void WriteWholeFile(const Path& path, std::string_view contents) {
  const Descriptor file(open(path.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0644));
  if (!file.valid()) ThrowErrno("cannot create " + path.string());
  while (!contents.empty()) {
    const ssize_t written = write(file.get(), contents.data(), contents.size());
    if (written < 0) ThrowErrno("cannot write " + path.string());
    contents.remove_prefix(static_cast<size_t>(written));
  }
}

std::string ReadWholeFile(const Path& path) {
  const Descriptor file(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!file.valid()) ThrowErrno("cannot open " + path.string());
  std::string contents;
  std::array<char, 128 * kKiB> piece{};
  while (const ssize_t got = read(file.get(), piece.data(), piece.size())) {
    if (got < 0) ThrowErrno("cannot read " + path.string());
    contents.append(piece.data(), static_cast<size_t>(got));
  }
  return contents;
}

}  // namespace archivefs
