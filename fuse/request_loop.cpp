#include "fuse/request_loop.h"

#include <fcntl.h>
#include <linux/fuse.h>
#include <poll.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <chrono>
#include <cstdlib>

namespace archivefs {
namespace {

// Each may come to hold a buffer for the largest request, 1 MiB.
constexpr size_t kMaxRequestThreads = 32;

constexpr std::chrono::microseconds kPollBeforeSleep{100};

// On a busy machine a yield gives away a whole time slice, while a sleeper is woken at once. So a
// slow yield ends the polling for a time, long enough that such yields cost little in all.
constexpr std::chrono::microseconds kContendedYield{500};
constexpr int kRestPerYield = 50;
constexpr std::chrono::seconds kLongestRest{1};

// The longest that a slow handler keeps other requests waiting.
constexpr std::chrono::milliseconds kTakeOverAfter{1};

bool CarriesData(const fuse_buf& request) {
  const uint32_t opcode = static_cast<const fuse_in_header*>(request.mem)->opcode;
  return opcode == FUSE_READ || opcode == FUSE_WRITE;
}

}  // namespace

RequestLoop::RequestLoop(fuse_session* session, const Event& ended)
    : session_(session), device_(fuse_session_fd(session)), ended_(ended) {
  CHECK(fcntl(device_, F_SETFL, O_NONBLOCK) == 0);
  const std::lock_guard lock(mutex_);
  ++free_threads_;
  threads_.emplace_back([this] { Work(); });
}

void RequestLoop::RequestStop() {
  const std::lock_guard lock(mutex_);
  stopping_ = true;
  stop_.Raise();
  standby_needed_.notify_all();
  listener_needed_.notify_all();
}

void RequestLoop::Stop() {
  RequestStop();
  for (std::thread& thread : threads_) thread.join();
  threads_.clear();
}

void RequestLoop::Work() {
  fuse_buf buffer{};
  while (BecomeListener() && Receive(buffer)) {
    StopListening(/*call_for_help=*/CarriesData(buffer) && HasBacklog());
    fuse_session_process_buf(session_, &buffer);
    const std::lock_guard lock(mutex_);
    ++free_threads_;
  }
  std::free(buffer.mem);
  ended_.Raise();
}

bool RequestLoop::BecomeListener() {
  std::unique_lock lock(mutex_);
  standby_needed_.wait(lock, [&] { return !has_listener_ || !has_standby_ || stopping_; });
  if (has_listener_) {
    has_standby_ = true;
    while (has_listener_ && !stopping_) {
      if (listener_sleeps_) {
        listener_needed_.wait(lock, [&] { return !listener_sleeps_ || stopping_; });
      }
      if (!stopping_) listener_needed_.wait_for(lock, kTakeOverAfter);
    }
    has_standby_ = false;
  }
  if (stopping_) return false;
  has_listener_ = true;
  --free_threads_;
  if (free_threads_ == 0 && threads_.size() < kMaxRequestThreads) {
    ++free_threads_;
    threads_.emplace_back([this] { Work(); });
  } else if (!has_standby_) {
    standby_needed_.notify_one();
  }
  return true;
}

void RequestLoop::StopListening(bool call_for_help) {
  const std::lock_guard lock(mutex_);
  has_listener_ = false;
  if (call_for_help) listener_needed_.notify_one();
}

bool RequestLoop::Receive(fuse_buf& buffer) {
  using Time = std::chrono::steady_clock;
  const Time::time_point sleep_at = Time::now() + kPollBeforeSleep;
  while (!stopping_) {
    const int size = fuse_session_receive_buf(session_, &buffer);
    if (size != -EAGAIN && size != -EINTR) return size > 0;
    const Time::time_point now = Time::now();
    if (now >= sleep_at || now < poll_again_at_) {
      SleepUntilRequest();
      continue;
    }
    std::this_thread::yield();  // The next request may come from a process on this processor.
    if (const Time::duration away = Time::now() - now; away > kContendedYield) {
      poll_again_at_ = now + std::min<Time::duration>(kRestPerYield * away, kLongestRest);
    }
  }
  return false;
}

void RequestLoop::SleepUntilRequest() {
  std::unique_lock lock(mutex_);
  listener_sleeps_ = true;
  lock.unlock();
  std::array<pollfd, 2> sources = {{{device_, POLLIN, 0}, {stop_.fd(), POLLIN, 0}}};
  poll(sources.data(), sources.size(), -1);
  lock.lock();
  listener_sleeps_ = false;
  listener_needed_.notify_one();
}

bool RequestLoop::HasBacklog() const {
  pollfd device{device_, POLLIN, 0};
  return poll(&device, 1, 0) > 0;
}

}  // namespace archivefs
