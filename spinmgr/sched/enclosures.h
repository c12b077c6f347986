// The scheduler's view of the enclosures: which are on, and when each is switched.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "base/clock.h"
#include "config/enclosures.h"
#include "spinmgr/sched/decisions.h"

namespace archivefs {

// An enclosure is switched on when one of its disks is to start, after the enclosures that contain
// it. It is switched off when all its disks have rested for its `off_after`, after the enclosures
// that it contains.
class Enclosures {
 public:
  struct DiskState {
    bool resting = false;  // The disk is in standby or off, and nothing needs it.
    bool wanted = false;   // The disk is waiting to be started.
    bool off = false;

    bool operator==(const DiskState&) const = default;
  };

  // Existing domains must keep their indexes in `config`. Call Note for each disk afterwards.
  void Configure(const Config& config);

  void Note(Slot slot, DiskState state);
  void NoteSpinning(Slot slot);     // A spinning disk proves that its enclosures are on.
  void NoteFailedStart(Slot slot);  // After a failed start, the disk's enclosures may be off.

  // Records the result of a switch, and returns the enclosure's disks.
  std::span<const Slot> Switched(Decisions::Switch done, const Status& result, Instant now);

  // Adds the switches that are due to `out`. Call it at the end of every event.
  void Act(Instant now, Decisions& out);
  Instant NextDeadline() const { return next_; }

  // Whether the disk's enclosures are on. An enclosure whose `power_on` failed counts as on, since
  // it may have power all the same.
  bool MayStart(Slot slot) const;
  bool IsOff(Slot slot) const;
  bool IsGoingOff(Slot slot) const;
  bool FailedToComeOn(Slot slot) const;

  // Why the last command to one of the disk's enclosures failed. Null if none did.
  const std::string* Problem(Slot slot) const;

 private:
  enum class Phase { kUnsure, kGoingOn, kOn, kFailedOn, kGoingOff, kOff };

  struct State {
    Phase phase = Phase::kUnsure;
    // These three count the enclosure's disks that have each flag of DiskState.
    size_t resting = 0;
    size_t wanted = 0;
    size_t off = 0;
    bool switched = false;  // This process has tried to switch the enclosure.
    bool failed_on = false;
    Instant resting_since = kNever;
    Duration retry_pause{};
    Instant retry_at{};
    std::string name;
    std::string problem;
  };

  // Calls `function` with the domain of each enclosure that contains the disk, the innermost first.
  template <typename Function>
  void ForEachEnclosureOf(Slot slot, Function function) const;

  State& StateOf(size_t index) { return states_[tree_.enclosures[index].domain]; }
  void SwitchOnIfWanted(size_t index, Decisions& out);
  Instant SwitchOffIfDue(size_t index, Instant now, Decisions& out);

  EnclosureTree tree_;
  std::vector<State> states_;  // By domain.
  std::vector<DiskState> disks_;
  bool changed_ = false;
  Instant next_ = kNever;
};

}  // namespace archivefs
