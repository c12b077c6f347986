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

// An enclosure comes on, after those around it, when one of its disks is to start. It goes off,
// after those inside it, when all its disks have rested for its `off_after`.
class Enclosures {
 public:
  struct DiskState {
    bool resting = false;  // In standby or off, and nobody has a claim on it.
    bool wanted = false;   // Waiting to be started.
    bool off = false;

    bool operator==(const DiskState&) const = default;
  };

  // The domains that were there must keep their indexes. Note each disk afterwards.
  void Configure(const Config& config);

  void Note(Slot slot, DiskState state);
  void NoteSpinning(Slot slot);     // So its enclosures are on.
  void NoteFailedStart(Slot slot);  // So they may not be.

  // Returns the enclosure's disks.
  std::span<const Slot> Switched(Decisions::Switch done, const Status& result, Instant now);

  // Ends every event.
  void Act(Instant now, Decisions& out);
  Instant NextDeadline() const { return next_; }

  // Also after `power_on` has failed, since the enclosure may be on all the same.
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
    size_t resting = 0;  // These three count its disks.
    size_t wanted = 0;
    size_t off = 0;
    bool switched = false;  // Ever, by this process.
    bool failed_on = false;
    Instant resting_since = kNever;
    Duration retry_pause{};
    Instant retry_at{};
    std::string name;
    std::string problem;
  };

  // From the inside out.
  template <typename Visit>
  void ForEachAround(Slot slot, Visit visit) const;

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
