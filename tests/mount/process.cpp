#include "process.h"

#include <fcntl.h>
#include <gtest/gtest.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <thread>

#include "base/check.h"

namespace archivefs {
namespace {

std::string CapturedText(const Descriptor& file) {
  std::string text(static_cast<size_t>(lseek(file.get(), 0, SEEK_END)), '\0');
  CHECK(pread(file.get(), text.data(), text.size(), 0) >= 0);
  return text;
}

Descriptor MakeCaptureFile() {
  Descriptor file(memfd_create("output", MFD_CLOEXEC));
  CHECK(file.valid() && fcntl(file.get(), F_SETFL, O_APPEND) == 0);
  return file;
}

}  // namespace

std::ostream& operator<<(std::ostream& stream, const Exit& exit) {
  return stream << "exit code " << exit.code << "\n" << exit.out << exit.err;
}

Process::Process(const std::vector<std::string>& arguments, const Path& directory,
                 const std::vector<std::string>& environment)
    : out_(MakeCaptureFile()), err_(MakeCaptureFile()) {
  // The child, not this process, enters the directory: it may be on the mount.
  std::vector<std::string> words = {"/usr/bin/env", "--default-signal", "-C", directory.string()};
  words.insert(words.end(), environment.begin(), environment.end());
  words.insert(words.end(), arguments.begin(), arguments.end());
  std::vector<char*> argv(words.size() + 1);
  for (size_t i = 0; i < words.size(); ++i) argv[i] = words[i].data();
  const Descriptor nothing(open("/dev/null", O_RDONLY | O_CLOEXEC));

  pid_ = fork();
  CHECK(pid_ >= 0);
  if (pid_ > 0) return;
  setpgid(0, 0);
  prctl(PR_SET_PDEATHSIG, SIGTERM);
  dup2(nothing.get(), STDIN_FILENO);
  dup2(out_.get(), STDOUT_FILENO);
  dup2(err_.get(), STDERR_FILENO);
  closefrom(STDERR_FILENO + 1);
  execv(argv[0], argv.data());
  _exit(127);
}

Process::~Process() {
  if (pid_ < 0) return;
  kill(-pid_, SIGKILL);
  kill(pid_, SIGKILL);  // It may not have made its group yet.
  // A process that waits for a FUSE reply outlives even SIGKILL.
  Eventually([&] { return waitpid(pid_, nullptr, WNOHANG) != 0; }, 5s);
}

bool Process::HasEnded() const {
  siginfo_t info{};
  waitid(P_PID, static_cast<id_t>(pid_), &info, WEXITED | WNOHANG | WNOWAIT);
  return info.si_pid != 0;
}

void Process::Signal(int signal) const {
  CHECK(pid_ > 0);
  kill(pid_, signal);
}

std::string Process::ErrorsSoFar() const { return CapturedText(err_); }

Exit Process::Wait() {
  CHECK(pid_ > 0);
  int code = -1;
  if (Eventually([&] { return HasEnded(); }, kHangLimit)) {
    int status = 0;
    waitpid(std::exchange(pid_, -1), &status, 0);
    code = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
  } else {
    ADD_FAILURE() << "process " << pid_ << " hangs";
    kill(-pid_, SIGKILL);
  }
  return {code, CapturedText(out_), CapturedText(err_)};
}

bool Eventually(const std::function<bool()>& condition, Duration limit) {
  const Instant deadline = Clock::System().Now() + limit;
  for (Duration pause = 1ms; !condition(); pause = std::min<Duration>(pause * 5 / 4, 50ms)) {
    if (Clock::System().Now() > deadline) return false;
    std::this_thread::sleep_for(pause);
  }
  return true;
}

}  // namespace archivefs
