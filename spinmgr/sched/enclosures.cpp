#include "spinmgr/sched/enclosures.h"

#include <algorithm>
#include <utility>

#include "base/check.h"

namespace archivefs {
namespace {

constexpr Duration kFirstSwitchPause = 10s;
constexpr Duration kLongestSwitchPause = 1h;

}  // namespace

template <typename Function>
void Enclosures::ForEachEnclosureOf(Slot slot, Function function) const {
  for (auto at = tree_.innermost[slot]; at; at = tree_.enclosures[*at].parent) {
    function(tree_.enclosures[*at].domain);
  }
}

void Enclosures::Configure(const Config& config) {
  tree_ = FindEnclosures(config);
  states_.resize(std::max(states_.size(), config.domains.size()));
  for (size_t domain = 0; domain < config.domains.size(); ++domain) {
    State& state = states_[domain];
    // The index of a domain that was given up may have gone to another.
    const bool is_switching = state.phase == Phase::kGoingOn || state.phase == Phase::kGoingOff;
    if (state.name != config.domains[domain].name && !is_switching) state = {};
    state.name = config.domains[domain].name;
    state.resting = state.wanted = state.off = 0;
  }
  disks_.assign(config.disks.size(), {});
  changed_ = true;
}

void Enclosures::Note(Slot slot, DiskState state) {
  const DiskState before = std::exchange(disks_[slot], state);
  if (before == state) return;
  ForEachEnclosureOf(slot, [&](size_t domain) {
    const auto count = [](size_t& counter, bool was, bool is) {
      counter += size_t{is} - size_t{was};
    };
    count(states_[domain].resting, before.resting, state.resting);
    count(states_[domain].wanted, before.wanted, state.wanted);
    count(states_[domain].off, before.off, state.off);
    if (!state.resting) states_[domain].resting_since = kNever;
    changed_ = true;
  });
}

void Enclosures::NoteSpinning(Slot slot) {
  ForEachEnclosureOf(slot, [&](size_t domain) {
    Phase& phase = states_[domain].phase;
    if (phase == Phase::kUnsure || phase == Phase::kOff) phase = Phase::kOn;
    changed_ = true;
  });
}

void Enclosures::NoteFailedStart(Slot slot) {
  ForEachEnclosureOf(slot, [&](size_t domain) {
    if (states_[domain].phase == Phase::kOn) states_[domain].phase = Phase::kUnsure;
    changed_ = true;
  });
}

std::span<const Slot> Enclosures::Switched(Decisions::Switch done, const Status& result,
                                           Instant now) {
  State& state = states_.at(done.domain);
  CHECK(state.phase == (done.on ? Phase::kGoingOn : Phase::kGoingOff));
  changed_ = true;
  state.switched = true;
  if (done.on) state.failed_on = !result;
  // After a failed `power_on`, the problem stays reported even if a later `power_off` works.
  if (!state.failed_on) state.problem.clear();
  if (result) {
    state.phase = done.on ? Phase::kOn : Phase::kOff;
    state.retry_pause = {};
  } else {
    state.phase = done.on ? Phase::kFailedOn : Phase::kUnsure;
    state.problem = fmt::format("enclosure {} did not {}: {}", state.name,
                                done.on ? "come on" : "go off", result.error().message);
    state.retry_pause = std::clamp(2 * state.retry_pause, kFirstSwitchPause, kLongestSwitchPause);
  }
  state.retry_at = now + state.retry_pause;
  const auto found = std::ranges::find(tree_.enclosures, done.domain, &Enclosure::domain);
  return found == tree_.enclosures.end() ? std::span<const Slot>() : found->slots;
}

void Enclosures::Act(Instant now, Decisions& out) {
  if (!std::exchange(changed_, false) && now < next_) return;
  next_ = kNever;
  for (size_t index = 0; index < tree_.enclosures.size(); ++index) SwitchOnIfWanted(index, out);
  std::vector<bool> has_inner_one_on(tree_.enclosures.size());
  for (size_t index = tree_.enclosures.size(); index-- > 0;) {
    State& state = StateOf(index);
    const Enclosure& enclosure = tree_.enclosures[index];
    if (state.resting == enclosure.slots.size()) {
      state.resting_since = std::min(state.resting_since, now);
      if (!has_inner_one_on[index]) next_ = std::min(next_, SwitchOffIfDue(index, now, out));
    }
    if (enclosure.parent && state.phase != Phase::kOff) has_inner_one_on[*enclosure.parent] = true;
  }
}

void Enclosures::SwitchOnIfWanted(size_t index, Decisions& out) {
  State& state = StateOf(index);
  if (state.phase == Phase::kFailedOn && state.wanted == 0) state.phase = Phase::kUnsure;
  if (state.wanted == 0 || (state.phase != Phase::kUnsure && state.phase != Phase::kOff)) return;
  for (auto outer = tree_.enclosures[index].parent; outer;
       outer = tree_.enclosures[*outer].parent) {
    if (StateOf(*outer).phase != Phase::kOn && StateOf(*outer).phase != Phase::kFailedOn) return;
  }
  state.phase = Phase::kGoingOn;
  out.switches.push_back({tree_.enclosures[index].domain, true});
}

// Returns the time at which the enclosure will be due, or kNever if there is nothing to wait for.
Instant Enclosures::SwitchOffIfDue(size_t index, Instant now, Decisions& out) {
  State& state = StateOf(index);
  const Enclosure& enclosure = tree_.enclosures[index];
  // If all disks are found off at start-up, their innermost enclosure is taken to be off. An outer
  // enclosure may still be on, so it is not.
  const auto is_innermost = [&](Slot slot) { return tree_.innermost[slot] == index; };
  const bool found_off = state.phase == Phase::kUnsure && state.off == enclosure.slots.size() &&
                         !state.switched && std::ranges::any_of(enclosure.slots, is_innermost);
  if (found_off) state.phase = Phase::kOff;
  if (state.phase != Phase::kOn && state.phase != Phase::kUnsure) return kNever;
  const Instant due = std::max(state.resting_since + enclosure.off_after, state.retry_at);
  if (due > now) return due;
  state.phase = Phase::kGoingOff;
  out.switches.push_back({enclosure.domain, false});
  return kNever;
}

bool Enclosures::MayStart(Slot slot) const {
  bool powered = true;
  ForEachEnclosureOf(slot, [&](size_t domain) {
    powered &= states_[domain].phase == Phase::kOn || states_[domain].phase == Phase::kFailedOn;
  });
  return powered;
}

bool Enclosures::IsOff(Slot slot) const {
  bool off = false;
  ForEachEnclosureOf(slot, [&](size_t domain) { off |= states_[domain].phase == Phase::kOff; });
  return off;
}

bool Enclosures::IsGoingOff(Slot slot) const {
  bool going = false;
  ForEachEnclosureOf(slot,
                     [&](size_t domain) { going |= states_[domain].phase == Phase::kGoingOff; });
  return going;
}

bool Enclosures::FailedToComeOn(Slot slot) const {
  bool failed = false;
  ForEachEnclosureOf(slot, [&](size_t domain) { failed |= states_[domain].failed_on; });
  return failed;
}

const std::string* Enclosures::Problem(Slot slot) const {
  const std::string* problem = nullptr;
  ForEachEnclosureOf(slot, [&](size_t domain) {
    if (!states_[domain].problem.empty()) problem = &states_[domain].problem;
  });
  return problem;
}

}  // namespace archivefs
