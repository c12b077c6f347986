#include "pool/runtime/process.h"

#include <algorithm>
#include <cerrno>
#include <charconv>
#include <csignal>

#include "base/env.h"

namespace archivefs {
namespace {

constexpr size_t kMaxProgramName = 15;

std::string StartOfProcFile(uint32_t pid, const char* name) {
  const auto file = Env::Posix().Open(fmt::format("/proc/{}/{}", pid, name), OpenMode::kRead);
  std::string text(256, '\0');
  text.resize(file ? (*file)->Read(0, AsMutableBytes(text)).value_or(0) : 0);
  return text;
}

class LinuxProcessTable final : public ProcessTable {
 public:
  // Reading `status` and `comm` does not take the process's memory lock, as `cmdline` would.
  ProcessIdentity ProcessOfThread(uint32_t thread) override {
    ProcessIdentity process{.pid = thread};
    if (thread == 0) return process;
    constexpr std::string_view kField = "\nTgid:\t";
    const std::string status = StartOfProcFile(thread, "status");
    if (const size_t at = status.find(kField); at != std::string::npos) {
      std::from_chars(status.data() + at + kField.size(), status.data() + status.size(),
                      process.pid);
    }
    process.program = StartOfProcFile(process.pid, "comm");
    if (process.program.ends_with('\n')) process.program.pop_back();
    return process;
  }

  bool MayBeRunning(uint32_t thread) override {
    const auto pid = static_cast<pid_t>(thread);
    return pid <= 0 || kill(pid, 0) == 0 || errno != ESRCH;
  }
};

}  // namespace

ProcessTable& ProcessTable::System() {
  static ProcessTable* const kTable = new LinuxProcessTable;
  return *kTable;
}

bool IsAmongPrograms(const std::string& program, std::span<const std::string> programs) {
  return !program.empty() && std::any_of(programs.begin(), programs.end(), [&](const Path& listed) {
    return listed.filename().string().substr(0, kMaxProgramName) == program;
  });
}

}  // namespace archivefs
