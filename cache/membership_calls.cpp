// The part of Membership that makes calls in the members, and drops those that fail or are late.
#include <algorithm>
#include <tuple>
#include <utility>

#include "base/text.h"
#include "cache/membership.h"

namespace archivefs {
namespace {

// A read that takes longer than this is tried in the next member too.
constexpr Duration kMirrorHedgeDelay = 50ms;
constexpr Duration kLongestDisposal = 1s;

// A wait is counted in this many steps, and not by the clock. If the whole machine pauses, that
// uses up only one step.
constexpr int kStepsOfPatience = 20;

// Whether a reply shows that the directory works, so that the pool could go on with it alone.
bool IsAnswer(const Status& reply) {
  return reply || reply.Is(Code::kNotFound) || reply.Is(Code::kNoSpace) ||
         IsProcessError(reply.error());
}

// Whether a failure ends an operation without counting against the directory.
bool IsPassedOn(Membership::Tolerate tolerate, const Status& reply) {
  if (reply || tolerate == Membership::Tolerate::kNothing) return false;
  return IsProcessError(reply.error()) ||
         (tolerate == Membership::Tolerate::kNoSpace && reply.Is(Code::kNoSpace));
}

std::string HungProblem(Duration waited) {
  return "it is hung: a call to it did not return within " + FormatDuration(waited);
}

}  // namespace

Membership::~Membership() {
  // The next process must know of a drop, since the dropped member may still be locked.
  if (healthy_ != recorded_) std::ignore = UpdateLabels();
  std::vector<std::shared_ptr<void>> locks(size());
  for (size_t i = 0; i < size(); ++i) {
    locks[i] = std::move(members_[i].lock);
    if (!locks[i] || (healthy(i) && !device(i).has_timed_out())) continue;
    device(i).Defer([lock = std::move(locks[i])] {});
    // The next process can refill the directory only if it finds it unlocked.
    device(i).AwaitIdle(kLongestDisposal);
  }
  // An abandoned read is harmless, so the lock of a healthy member does not wait for one.
  MirrorRound round(device(0).clock(), size());
  for (size_t i = 0; i < size(); ++i) {
    if (!locks[i] || sole()) continue;
    round.Start(i, device(i), [lock = std::move(locks[i])] { return Status(); });
  }
  round.AwaitAll(round.pending(), kLongestDisposal);
}

void Membership::Dispose(std::vector<std::shared_ptr<void>> objects) {
  MirrorRound round(device(0).clock(), size());
  for (size_t i = 0; i < objects.size(); ++i) {
    if (!objects[i] || sole() == i) continue;
    if (healthy(i) && device(i).abandoned_since() == kNever) {
      round.Start(i, device(i), [object = std::move(objects[i])] { return Status(); });
    } else {
      device(i).Defer([object = std::move(objects[i])] {});
    }
  }
  round.AwaitAll(round.pending(), kLongestDisposal);
}

Membership::Replies Membership::AskAll(CallKind kind, const MakeCall& make_call, uint64_t bytes) {
  Replies replies = RunRound(kind, make_call, bytes);
  ReportDrops();
  return replies;
}

Membership::Replies Membership::RunRound(CallKind kind, const MakeCall& make_call, uint64_t bytes) {
  if (const std::optional<size_t> member = sole()) {
    Replies replies(size());
    replies[*member] = make_call(*member)();
    return replies;
  }
  MirrorRound round(device(0).clock(), size());
  for (size_t i = 0; i < size(); ++i) {
    if (healthy(i)) round.Start(i, device(i), make_call(i));
  }
  AwaitOrDrop(round, nullptr);
  DropIfCrawling(round, kind, bytes);
  return Conclude(round);
}

Membership::Replies Membership::AskInTurn(size_t first, const MakeCall& make_call,
                                          const Enough& enough) {
  MirrorRound round(device(0).clock(), size());
  for (size_t turn = 0; turn < size() && !HasEnough(round, enough); ++turn) {
    const size_t member = (first + turn) % size();
    if (!healthy(member)) continue;
    if (round.pending() != 0 && device(member).abandoned_since() != kNever) {
      // This member is behind already, and another call would most likely cost another thread.
      round.AwaitNext(device(member).patience());
      if (HasEnough(round, enough)) break;
    }
    round.Start(member, device(member), make_call(member));
    round.AwaitNext(kMirrorHedgeDelay);
  }
  AwaitOrDrop(round, enough);
  for (size_t i = 0; i < size() && (round.pending() & MemberBit(first)) != 0; ++i) {
    if (round.reply(i) != nullptr && round.reply(i)->status) preferred_reader_ = i;
  }
  Replies replies = Conclude(round);
  ReportDrops();
  return replies;
}

// Returns once some reply is `enough`, which may be null, or every member that has a call in
// progress has been dropped.
void Membership::AwaitOrDrop(MirrorRound& round, const Enough& enough) {
  const Duration patience = device(0).patience();
  const Duration step = patience / kStepsOfPatience;
  Duration waited{};  // Since a healthy member answered.
  while (!HasEnough(round, enough)) {
    const MemberMask late = round.pending() & healthy_;
    if (late == 0) return;
    const std::optional<Duration> peer = FastestAnswer(round);
    // If the peer was slow too, the cause may be one that they share. A read that gets here has
    // found the peer's copy wanting, so the late member may have the only one.
    const Duration timeout = device(0).timeout();
    if (peer && waited >= (enough ? timeout : std::min(patience + *peer, timeout))) {
      for (size_t i = 0; i < size(); ++i) {
        if ((late & MemberBit(i)) != 0) MarkDropped(i, HungProblem(waited), true);
      }
      continue;
    }
    waited = peer ? waited + step : Duration::zero();
    enough ? round.AwaitNext(step) : round.AwaitAll(late, step);
  }
}

void Membership::DropIfCrawling(const MirrorRound& round, CallKind kind, uint64_t bytes) {
  const std::optional<Duration> fastest = FastestAnswer(round);
  if (!fastest) return;
  const Duration allowed =
      2 * *fastest + (kind == CallKind::kSync ? device(0).patience() / 2 : CallAllowance(bytes));
  for (size_t i = 0; i < size(); ++i) {
    const MirrorRound::Reply* const reply = round.reply(i);
    if (reply == nullptr) continue;
    if (device(i).FallsBehind(kind, reply->took - allowed) && reply->took > allowed) {
      MarkDropped(i, "it is slow: it has fallen far behind its mirror", true);
    }
  }
}

// Collects the replies. If a member has answered, it also drops the others that have left an
// earlier read or close unanswered for too long.
Membership::Replies Membership::Conclude(const MirrorRound& round) {
  Replies replies(size());
  std::optional<size_t> witness;
  for (size_t i = 0; i < size(); ++i) {
    const MirrorRound::Reply* const reply = round.reply(i);
    if (reply == nullptr) continue;
    replies[i] = reply->status;
    if (healthy(i) && IsAnswer(reply->status) && device(i).abandoned_since() == kNever) witness = i;
  }
  for (size_t i = 0; i < size() && witness; ++i) {
    const Instant since = i == witness ? kNever : device(i).abandoned_since();
    if (since != kNever && device(i).clock().Now() - since >= device(i).timeout()) {
      MarkDropped(i, HungProblem(device(i).timeout()), true);
    }
  }
  return replies;
}

bool Membership::HasEnough(const MirrorRound& round, const Enough& enough) const {
  for (size_t i = 0; i < size() && enough; ++i) {
    if (round.reply(i) != nullptr && enough(i, round.reply(i)->status)) return true;
  }
  return false;
}

std::optional<Duration> Membership::FastestAnswer(const MirrorRound& round) const {
  std::optional<Duration> fastest;
  for (size_t i = 0; i < size(); ++i) {
    const MirrorRound::Reply* const reply = round.reply(i);
    if (reply == nullptr || !healthy(i) || !IsAnswer(reply->status)) continue;
    fastest = std::min(fastest.value_or(reply->took), reply->took);
  }
  return fastest;
}

Status Membership::Settle(Tolerate tolerate, const Replies& replies) {
  const auto is_tolerated = [&](const Status& reply) {
    return reply || (tolerate == Tolerate::kNotFound && reply.Is(Code::kNotFound));
  };
  const Status* answer = nullptr;
  const Status* failure = nullptr;
  for (const std::optional<Status>& reply : replies) {
    if (!reply) continue;
    if (IsPassedOn(tolerate, *reply)) return *reply;
    if (is_tolerated(*reply) && (*reply || answer == nullptr)) answer = &*reply;
    if (!is_tolerated(*reply) && failure == nullptr) failure = &*reply;
  }
  if (answer == nullptr) return *failure;
  for (size_t i = 0; i < size(); ++i) {
    const std::optional<Status>& reply = replies[i];
    if (reply && !is_tolerated(*reply) && !Drop(i, reply->error())) return *reply;
  }
  return *answer;
}

Status Membership::ForEach(CallKind kind, Tolerate tolerate, const MakeCall& make_call,
                           uint64_t bytes) {
  return Settle(tolerate, AskAll(kind, make_call, bytes));
}

Status Membership::ForEachInTurn(Tolerate tolerate,
                                 const std::function<Status(size_t)>& operation) {
  Replies replies(size());
  for (size_t i = 0; i < size(); ++i) {
    if (healthy(i) && IsPassedOn(tolerate, replies[i].emplace(operation(i)))) break;
  }
  return Settle(tolerate, replies);
}

}  // namespace archivefs
