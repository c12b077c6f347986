#include "cache/deadlines/mirror_round.h"

#include <bit>
#include <utility>
#include <vector>

namespace archivefs {

struct MirrorRound::State {
  struct Slot {
    MirrorDevice* device = nullptr;
    Reply reply;  // Only the call's thread uses this until the member is in `finished`.
  };

  State(Clock& time, size_t members) : clock(time), slots(members) {}

  bool IsWaitOver() const REQUIRES(mutex) { return std::popcount(finished & awaited) >= needed; }

  Clock& clock;
  std::vector<Slot> slots;
  Mutex mutex;
  std::condition_variable_any wait_is_over;
  MemberMask finished GUARDED_BY(mutex) = 0;
  // The caller is woken only once `needed` of the calls in `awaited` have returned.
  MemberMask awaited GUARDED_BY(mutex) = 0;
  int needed GUARDED_BY(mutex) = 1;
  bool abandoned GUARDED_BY(mutex) = false;
};

MirrorRound::MirrorRound(Clock& clock, size_t members)
    : state_(std::make_shared<State>(clock, members)) {}

MirrorRound::~MirrorRound() {
  if (pending() == 0) return;
  {
    const MutexLock lock(state_->mutex);
    state_->abandoned = true;
    finished_ = state_->finished;
  }
  for (size_t i = 0; i < state_->slots.size(); ++i) {
    if ((pending() & MemberBit(i)) != 0) state_->slots[i].device->CountAbandoned(1);
  }
}

void MirrorRound::Start(size_t member, MirrorDevice& device, Call call) {
  started_ |= MemberBit(member);
  state_->slots[member].device = &device;
  const Instant start = state_->clock.Now();
  device.Post([state = state_, member, start, call = std::move(call)]() mutable {
    State::Slot& slot = state->slots[member];
    slot.reply.status = call();
    call = nullptr;  // This may close a file, which counts as part of the call.
    slot.reply.took = state->clock.Now() - start;

    MutexLock lock(state->mutex);
    state->finished |= MemberBit(member);
    const bool abandoned = state->abandoned;
    const bool is_over = state->IsWaitOver();
    lock.unlock();
    if (abandoned) slot.device->CountAbandoned(-1);
    if (is_over) state->wait_is_over.notify_one();
  });
}

void MirrorRound::AwaitAll(MemberMask members, Duration limit) {
  Await(members, std::popcount(members), limit);
}

void MirrorRound::AwaitNext(Duration limit) { Await(pending(), 1, limit); }

void MirrorRound::Await(MemberMask members, int count, Duration limit) {
  State& state = *state_;
  MutexLock lock(state.mutex);
  state.awaited = members;
  state.needed = count;
  state.clock.WaitUntil(state.wait_is_over, lock, state.clock.Now() + limit, {}, [&] {
    state.mutex.AssertHeld();
    return state.IsWaitOver();
  });
  finished_ = state.finished;
}

const MirrorRound::Reply* MirrorRound::reply(size_t member) const {
  return (finished_ & MemberBit(member)) != 0 ? &state_->slots[member].reply : nullptr;
}

}  // namespace archivefs
