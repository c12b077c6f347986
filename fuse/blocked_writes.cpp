#include "fuse/blocked_writes.h"

#include <cerrno>
#include <string>
#include <utility>

#include "base/address_space.h"

namespace archivefs {
namespace {

// Waiting writes may not take this last part of the address space, which destaging needs.
constexpr uint64_t kAddressSpaceKeptFromWrites = 32 * kMiB;

}  // namespace

struct BlockedWrites::Write {
  Write(KillWatch& kill_watch, fuse_req_t request, Bytes data, Attempt attempt, Answer answer)
      : request(kill_watch, request),
        data(AsText(data)),
        attempt(std::move(attempt)),
        answer(std::move(answer)) {}

  KillableRequest request;
  const std::string data;
  const Attempt attempt;
  const Answer answer;
  const Instant since = Clock::System().Now();
  std::stop_source stop;
};

BlockedWrites::BlockedWrites(KillWatch& kill_watch)
    : kill_watch_(kill_watch),
      task_(Clock::System(), [this](const std::stop_token& stop) { return MakeWrites(stop); }) {}

Status BlockedWrites::StartThreads() {
  TRY(answer_threads_.EnsureThread());
  return task_.StartThread();
}

void BlockedWrites::Add(fuse_req_t request, Bytes data, Attempt attempt, Answer answer) {
  if (AddressSpaceLeft() < kAddressSpaceKeptFromWrites) return answer(Refuse(ENOMEM));
  const auto write =
      std::make_shared<Write>(kill_watch_, request, data, std::move(attempt), std::move(answer));
  MutexLock lock(mutex_);
  const uint64_t number = next_number_++;
  queue_.emplace(number, write);
  bytes_ += data.size();
  ++unanswered_;
  lock.unlock();
  write->request.OnKill([this, number, stop = write->stop]() mutable {
    stop.request_stop();  // This ends the attempt, if it has begun.
    Cancel(number);
  });
  task_.Schedule(write->since);
}

uint64_t BlockedWrites::bytes() {
  const MutexLock lock(mutex_);
  return bytes_;
}

void BlockedWrites::Stop() {
  task_.Join();
  while (const std::shared_ptr<Write> write = TakeFirst()) Finish(write, Refuse(ENOTCONN));
  MutexLock lock(mutex_);
  all_answered_.wait(lock, [&] {
    mutex_.AssertHeld();
    return unanswered_ == 0;
  });
}

Instant BlockedWrites::MakeWrites(const std::stop_token& closing) {
  while (!closing.stop_requested()) {
    const std::shared_ptr<Write> write = TakeFirst();
    if (!write) break;
    const std::stop_callback on_closing(closing, [&] { write->stop.request_stop(); });
    Result<size_t> result =
        write->attempt(AsBytes(write->data), write->since, write->stop.get_token());
    if (result.Is(Code::kCancelled) && closing.stop_requested()) result = Refuse(ENOTCONN);
    Finish(write, result);
  }
  return kNever;
}

std::shared_ptr<BlockedWrites::Write> BlockedWrites::TakeFirst() {
  const MutexLock lock(mutex_);
  return queue_.empty() ? nullptr : queue_.extract(queue_.begin()).mapped();
}

void BlockedWrites::Cancel(uint64_t number) {
  MutexLock lock(mutex_);
  const auto entry = queue_.extract(number);
  lock.unlock();
  if (entry) Finish(entry.mapped(), Refuse(EINTR));
}

void BlockedWrites::Finish(const std::shared_ptr<Write>& write, const Result<size_t>& result) {
  write->request.Claim();
  {
    const MutexLock lock(mutex_);
    bytes_ -= write->data.size();
  }
  answer_threads_.Post([this, answer = write->answer, result] {
    answer(result);
    const MutexLock lock(mutex_);
    if (--unanswered_ == 0) all_answered_.notify_all();
  });
}

}  // namespace archivefs
