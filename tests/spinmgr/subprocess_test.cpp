#include "spinmgr/device/subprocess.h"

#include <fcntl.h>
#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <atomic>
#include <csignal>
#include <thread>

#include "base/descriptor.h"
#include "spinmgr/device/abandonable.h"
#include "spinmgr/device/device_finder.h"
#include "support/result_matchers.h"
#include "support/scratch.h"

namespace archivefs {
namespace {

Result<std::string> RunScript(const std::string& script) {
  return RunCommand({"sh", "-c", script}, 1h, {});
}

TEST(Subprocess, FillsPlaceholdersOnce) {
  EXPECT_THAT(FillPlaceholders({"{name}:{path}", "{{name}}", "{other}", "{name", ""},
                               {{"name", "{path}"}, {"path", "/a b"}}),
              testing::ElementsAre("{path}:/a b", "{{path}}", "{other}", "{name", ""));
}

TEST(Subprocess, ArgumentsStayText) {
  EXPECT_EQ(Must(RunCommand({"printf", "%s", "$(echo x); *"}, 1h, {})), "$(echo x); *");
}

TEST(Subprocess, FailuresSayWhatHappened) {
  EXPECT_TRUE(FailsWith(RunScript("echo no relay >&2; exit 3"), Code::kIo, "with 3: no relay"));
  EXPECT_TRUE(FailsWith(RunScript("kill -TERM $$"), Code::kIo, "signal 15"));
  EXPECT_TRUE(FailsWith(RunCommand({"/no/such/hook"}, 1h, {}), Code::kNotFound, "/no/such/hook"));
  EXPECT_TRUE(FailsWith(RunCommand({}, 1h, {}), Code::kInvalid));
}

TEST(Subprocess, OutputAndTimeAreBounded) {
  EXPECT_EQ(Must(RunScript("head -c 1000000 /dev/zero")).size(), kMaxCommandOutput);
  const CommandLine fails = {"sh", "-c", "head -c 100000 /dev/zero; exit 4"};
  EXPECT_EQ(Must(RunCommand(fails, 1min, {}, {kMiB, true})).size(), 100000);
  EXPECT_TRUE(FailsWith(RunCommand({"yes"}, 50ms, {}), Code::kTimedOut));
}

TEST(Subprocess, InheritsNoDescriptorsOrSignalSettings) {
  const Descriptor leaky(open("/dev/null", O_RDONLY));
  EXPECT_TRUE(RunScript(fmt::format("test ! -e /proc/$$/fd/{}", leaky.get())));

  const auto handler = signal(SIGUSR1, SIG_IGN);
  sigset_t blocked;
  sigemptyset(&blocked);
  sigaddset(&blocked, SIGUSR1);
  pthread_sigmask(SIG_BLOCK, &blocked, nullptr);
  EXPECT_TRUE(FailsWith(RunScript("kill -USR1 $$"), Code::kIo, "ended by signal"));
  pthread_sigmask(SIG_UNBLOCK, &blocked, nullptr);
  signal(SIGUSR1, handler);
}

TEST(Subprocess, AStopRequestKillsTheWholeProcessGroup) {
  const ScratchDirectory scratch;
  const Path pid_file = scratch.path() / "pid";
  std::stop_source source;
  const std::jthread stopper([&] {
    while (ReadKernelFile(pid_file).empty()) std::this_thread::sleep_for(1ms);
    source.request_stop();
  });
  const CommandLine hook{"sh", "-c", "sleep 3600 & echo $! > \"$0\"; wait", pid_file.string()};
  EXPECT_TRUE(FailsWith(RunCommand(hook, 1h, source.get_token()), Code::kCancelled));
  // A dead process has no command line, even before it is reaped.
  const Path command_line = Path("/proc") / ReadKernelFile(pid_file) / "cmdline";
  while (!ReadKernelFile(command_line).empty()) std::this_thread::sleep_for(1ms);
}

TEST(Abandonable, GivesUpOnACallThatHangsAndDoesNotRepeatItUntilItReturns) {
  const auto seven = [] { return 7; };
  std::stop_source release;
  const auto began = std::make_shared<std::atomic<bool>>(false);
  const auto hang = [began, stop = release.get_token()] {
    *began = true;
    Clock::System().SleepFor(1h, stop);
    return Status();
  };
  EXPECT_TRUE(FailsWith(RunAbandonable<void>("sda", 1ms, {}, hang, [&] { return !*began; }),
                        Code::kTimedOut));
  EXPECT_TRUE(FailsWith(RunAbandonable<int>("sda", 1h, {}, seven), Code::kTimedOut, "earlier"));
  EXPECT_EQ(Must(RunAbandonable<int>("sdb", 1h, {}, seven)), 7);
  release.request_stop();
  while (!RunAbandonable<int>("sda", 1h, {}, seven)) std::this_thread::sleep_for(1ms);
}

}  // namespace
}  // namespace archivefs
