#include "fuse/request_loop.h"

#include <fcntl.h>
#include <linux/fuse.h>
#include <poll.h>

#include <array>
#include <cerrno>
#include <chrono>
#include <cstdlib>
#include <utility>

#include "base/thread.h"

namespace archivefs {
namespace {

// Each thread may hold a buffer for the largest request, 1 MiB.
constexpr size_t kMaxRequestThreads = 32;

constexpr std::chrono::microseconds kPollBeforeSleep{100};

// Polling that finds nothing wastes a processor that the client may be waiting for. After this many
// misses in a row, the listener polls only once in this many requests, until a poll succeeds.
constexpr unsigned kMaxPollMisses = 16;

// A slow handler keeps other requests waiting for twice this at most.
constexpr std::chrono::milliseconds kStandbyCheckInterval{2};

bool CarriesData(const fuse_buf& request) {
  const uint32_t opcode = static_cast<const fuse_in_header*>(request.mem)->opcode;
  return opcode == FUSE_READ || opcode == FUSE_WRITE;
}

}  // namespace

RequestLoop::RequestLoop(fuse_session* session, const Event& ended)
    : session_(session), device_(fuse_session_fd(session)), ended_(ended) {
  CHECK(fcntl(device_, F_SETFL, O_NONBLOCK) == 0);
}

Status RequestLoop::Start() {
  const MutexLock lock(mutex_);
  return AddThread();
}

Status RequestLoop::AddThread() {
  const auto work = [this] { Work(); };
  threads_.push_back(TRY(NewThread(work)));
  ++free_threads_;
  return {};
}

void RequestLoop::Stop() {
  MutexLock lock(mutex_);
  stopping_ = true;
  stop_.Raise();
  standby_needed_.notify_all();
  listener_needed_.notify_all();
  std::vector<std::jthread> threads = std::exchange(threads_, {});
  lock.unlock();
  for (std::jthread& thread : threads) thread.join();
}

void RequestLoop::Work() {
  fuse_buf buffer{};
  while (BecomeListener() && Receive(buffer)) {
    StopListening(/*call_for_help=*/CarriesData(buffer) && HasBacklog());
    fuse_session_process_buf(session_, &buffer);
    const MutexLock lock(mutex_);
    ++free_threads_;
  }
  std::free(buffer.mem);
  ended_.Raise();
}

bool RequestLoop::BecomeListener() {
  MutexLock lock(mutex_);
  standby_needed_.wait(lock, [&] {
    mutex_.AssertHeld();
    return !has_listener_ || !has_standby_ || stopping_;
  });
  if (has_listener_) {
    has_standby_ = true;
    // The standby is not woken for each request, because most handlers end before it could take
    // over. It takes over if asked for help, or if one handler has run for a whole interval.
    for (bool needed = false; !needed && !stopping_;) {
      const uint64_t seen = requests_;
      listener_needed_.wait_for(lock, kStandbyCheckInterval);
      needed = !has_listener_ && (std::exchange(wants_help_, false) || requests_ == seen);
      if (!listener_sleeps_ || requests_ != seen) continue;
      standby_sleeps_ = true;
      listener_needed_.wait(lock, [&] {
        mutex_.AssertHeld();
        return !listener_sleeps_ || stopping_;
      });
      standby_sleeps_ = false;
    }
    has_standby_ = false;
  }
  if (stopping_) return false;
  has_listener_ = true;
  --free_threads_;
  if (free_threads_ == 0 && threads_.size() < kMaxRequestThreads) {
    static_cast<void>(AddThread());  // If this fails, the next listener tries again.
  } else if (!has_standby_) {
    standby_needed_.notify_one();
  }
  return true;
}

void RequestLoop::StopListening(bool call_for_help) {
  const MutexLock lock(mutex_);
  has_listener_ = false;
  wants_help_ = call_for_help;
  ++requests_;
  if (call_for_help) listener_needed_.notify_one();
}

bool RequestLoop::Receive(fuse_buf& buffer) {
  using Time = std::chrono::steady_clock;
  const bool polls = poll_misses_ < kMaxPollMisses || poll_misses_ % kMaxPollMisses == 0;
  const Time::time_point sleep_at = polls ? Time::now() + kPollBeforeSleep : Time::time_point();
  for (bool slept = false; !stopping_;) {
    const int size = fuse_session_receive_buf(session_, &buffer);
    if (size != -EAGAIN && size != -EINTR) {
      poll_misses_ = slept ? poll_misses_ + 1 : 0;
      return size > 0;
    }
    if (Time::now() < sleep_at) continue;
    SleepUntilRequest();
    slept = true;
  }
  return false;
}

void RequestLoop::SleepUntilRequest() {
  MutexLock lock(mutex_);
  listener_sleeps_ = true;
  lock.unlock();
  std::array<pollfd, 2> sources = {{{device_, POLLIN, 0}, {stop_.fd(), POLLIN, 0}}};
  poll(sources.data(), sources.size(), -1);
  lock.lock();
  listener_sleeps_ = false;
  if (standby_sleeps_) listener_needed_.notify_one();
}

bool RequestLoop::HasBacklog() const {
  pollfd device{device_, POLLIN, 0};
  return poll(&device, 1, 0) > 0;
}

}  // namespace archivefs
