#include "fuse/kill_watch.h"

#include <csignal>
#include <cstdint>
#include <cstdlib>
#include <fstream>
#include <string>
#include <utility>

namespace archivefs {
namespace {

constexpr Duration kSignalPollInterval = 100ms;

constexpr uint64_t SignalBit(int signal) { return uint64_t{1} << (signal - 1); }

// The signals whose default action does not end the process.
constexpr uint64_t kHarmlessSignals = SignalBit(SIGCHLD) | SignalBit(SIGCONT) | SignalBit(SIGURG) |
                                      SignalBit(SIGWINCH) | SignalBit(SIGSTOP) |
                                      SignalBit(SIGTSTP) | SignalBit(SIGTTIN) | SignalBit(SIGTTOU);

// Whether a pending signal will end the thread when its system call returns. The answer is yes for
// a thread that /proc does not show, such as one in an outer PID namespace, since it could not be
// killed otherwise.
bool IsBeingKilled(pid_t thread) {
  std::ifstream status(fmt::format("/proc/{}/status", thread));
  if (!status) return true;
  uint64_t pending = 0;
  uint64_t survived = kHarmlessSignals;
  for (std::string line; std::getline(status, line);) {
    const std::string field = line.substr(0, line.find('\t'));
    const uint64_t signals = std::strtoull(line.c_str() + field.size(), nullptr, 16);
    if (field == "SigPnd:" || field == "ShdPnd:") pending |= signals;
    if (field == "SigBlk:" || field == "SigIgn:" || field == "SigCgt:") survived |= signals;
  }
  return (pending & ~survived) != 0;
}

}  // namespace

KillWatch::KillWatch()
    : task_(Clock::System(), [this](const std::stop_token&) { return EndKilledRequests(); }) {}

void KillWatch::Add(const KillableRequest* request, Interrupted interrupted) {
  const MutexLock lock(mutex_);
  interrupted_.emplace(request, std::move(interrupted));
  task_.Schedule(Clock::System().Now());
}

void KillWatch::Remove(const KillableRequest* request) {
  const MutexLock lock(mutex_);
  interrupted_.erase(request);
}

Instant KillWatch::EndKilledRequests() {
  MutexLock lock(mutex_);
  const auto requests = interrupted_;
  lock.unlock();
  for (const auto& [request, interrupted] : requests) {
    if (IsBeingKilled(interrupted.thread)) interrupted.on_kill();
  }
  return requests.empty() ? kNever : Clock::System().Now() + kSignalPollInterval;
}

void KillableRequest::OnKill(std::function<void()> on_kill) {
  const MutexLock lock(mutex_);
  if (claimed_) return;
  on_kill_ = std::move(on_kill);
  fuse_req_interrupt_func(request_, OnInterrupt, this);
}

bool KillableRequest::Claim() {
  const MutexLock lock(mutex_);
  if (on_kill_) {
    fuse_req_interrupt_func(request_, nullptr, nullptr);  // This waits for a running OnInterrupt.
    watch_.Remove(this);
    on_kill_ = nullptr;
  }
  return !std::exchange(claimed_, true);
}

// libfuse still uses the request after this returns, so it must not answer. Nor may it take mutex_,
// which the thread that registers or removes the callback holds.
void KillableRequest::OnInterrupt(fuse_req_t request, void* raw) {
  const auto* self = static_cast<KillableRequest*>(raw);
  self->watch_.Add(self, {fuse_req_ctx(request)->pid, self->on_kill_});
}

}  // namespace archivefs
