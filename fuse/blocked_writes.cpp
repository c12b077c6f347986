#include "fuse/blocked_writes.h"

#include <cerrno>
#include <string>
#include <utility>

namespace archivefs {

void BlockedWrites::Add(fuse_req_t request, Bytes data, Attempt attempt, Answer answer) {
  if (!Reserve(data.size())) {
    answer(RunInterruptibly(request, data, attempt));
    return;
  }
  threads_.Post([this, request, copy = std::string(AsText(data)), attempt = std::move(attempt),
                 answer = std::move(answer)] {
    answer(RunInterruptibly(request, AsBytes(copy), attempt));
    Release(copy.size());
  });
}

void BlockedWrites::WaitUntilEmpty() {
  MutexLock lock(mutex_);
  emptied_.wait(lock, [&] {
    mutex_.AssertHeld();
    return bytes_ == 0;
  });
}

Result<size_t> BlockedWrites::RunInterruptibly(fuse_req_t request, Bytes data,
                                               const Attempt& attempt) {
  std::stop_source stop;
  const std::stop_callback on_closing(closing_.get_token(), [&] { stop.request_stop(); });
  fuse_req_interrupt_func(
      request, [](fuse_req_t, void* raw) { static_cast<std::stop_source*>(raw)->request_stop(); },
      &stop);
  Result<size_t> result = attempt(data, stop.get_token());
  fuse_req_interrupt_func(request, nullptr, nullptr);  // Waits for a callback that is running.
  if (result.Is(Code::kCancelled) && closing_.stop_requested()) return Refuse(ENOTCONN);
  return result;
}

bool BlockedWrites::Reserve(uint64_t bytes) {
  const MutexLock lock(mutex_);
  if (bytes_ + bytes > kMaxWaitingBytes) return false;
  bytes_ += bytes;
  return true;
}

void BlockedWrites::Release(uint64_t bytes) {
  const MutexLock lock(mutex_);
  bytes_ -= bytes;
  if (bytes_ == 0) emptied_.notify_all();
}

}  // namespace archivefs
