#include "simulator/disks.h"

#include <algorithm>
#include <utility>

namespace archivefs::sim {
namespace {

std::vector<DiskSetup> SetupsOf(const Config& config) {
  std::vector<DiskSetup> setups;
  for (const DiskConfig& disk : config.disks) {
    setups.push_back(
        {.always_on = disk.method.value_or(config.power.method) == PowerMethod::kNone});
  }
  return setups;
}

}  // namespace

Disks::Disks(const Config& config, SchedulerOptions options, Timeline& timeline)
    : model_(config.model),
      spin_up_time_(config.power.spin_up_time),
      timeline_(timeline),
      scheduler_(config, SetupsOf(config), options, timeline.now()),
      spin_ups_(config.disks.size()) {
  for (Slot slot = 0; slot < config.disks.size(); ++slot) {
    if (scheduler_.disks().IsAlwaysOn(slot)) ++active_;
  }
  Apply();
}

void Disks::Acquire(JobRequest request, std::function<void(JobId)> granted) {
  const JobId id{++last_job_};
  waiting_.emplace(id, std::move(granted));
  scheduler_.Submit(id, std::move(request), timeline_.now());
  Apply();
}

std::optional<JobId> Disks::Borrow(std::span<const Slot> slots) {
  const JobId id{++last_job_};
  const size_t lent = scheduler_.Borrow(id, slots, false).size();
  if (lent == slots.size()) return id;
  if (lent > 0) Release(id);
  return std::nullopt;
}

void Disks::Release(JobId lease) {
  scheduler_.Release(lease, timeline_.now());
  Apply();
}

void Disks::Advance() {
  scheduler_.Advance(timeline_.now());
  Apply();
}

bool Disks::AreAwake(std::span<const Slot> slots) const {
  return std::ranges::all_of(slots, [&](Slot slot) { return scheduler_.disks().IsReady(slot); });
}

bool Disks::CanSleep(std::span<const Slot> slots) const {
  return !std::ranges::all_of(slots,
                              [&](Slot slot) { return scheduler_.disks().IsAlwaysOn(slot); });
}

double Disks::watts() const {
  return static_cast<double>(starting_) * model_.spin_up_watts +
         static_cast<double>(active_) * model_.active_watts +
         static_cast<double>(spin_ups_.size() - starting_ - active_) * model_.standby_watts;
}

double Disks::peak_watts() const { return std::max(peak_watts_, watts()); }

// Call it before the counts change. A state that lasted no time makes no peak.
void Disks::Meter() {
  if (timeline_.now() == metered_) return;
  peak_watts_ = peak_watts();
  joules_ = joules();
  metered_ = timeline_.now();
}

void Disks::Apply() {
  while (true) {
    while (TakeDecisions()) {
    }
    // Disks in standby are queried again and again, though nothing here wakes one unasked. Leaving
    // the answer until the disk is wanted changes no decision, and saves most of an idle pool's
    // work.
    const Spindles& disks = scheduler_.disks();
    const auto urgent = std::ranges::find_if(
        queried_, [&](Slot slot) { return !disks.all_queried() || disks.IsWorthWaitingFor(slot); });
    if (urgent == queried_.end()) return;
    const Slot slot = *urgent;
    queried_.erase(urgent);
    scheduler_.Queried(slot, PowerState::kStandby, timeline_.now());
  }
}

// Returns whether it has given the scheduler more to decide on.
bool Disks::TakeDecisions() {
  using Kind = Decisions::Command::Kind;
  const Decisions decisions = scheduler_.TakeDecisions();
  wakes_ += decisions.wakes.size();
  if (!decisions.refusals.empty()) status_ = Fail(decisions.refusals[0].error);
  if (!decisions.changes.empty()) on_change_();
  for (const Decisions::Grant& grant : decisions.grants) {
    timeline_.At(timeline_.now(), [this, id = grant.job] { waiting_.extract(id).mapped()(id); });
  }
  std::vector<Slot> to_start;
  bool stopped = false;
  for (const Decisions::Command& command : decisions.commands) {
    if (command.kind == Kind::kQuery) queried_.push_back(command.slot);
    if (command.kind == Kind::kStart) to_start.push_back(command.slot);
    if (command.kind == Kind::kStop) {
      Meter();
      --active_;
      scheduler_.Stopped(command.slot, {}, timeline_.now());
      stopped = true;
    }
  }
  if (!to_start.empty()) Start(std::move(to_start));
  return stopped;
}

void Disks::Start(std::vector<Slot> slots) {
  Meter();
  starting_ += slots.size();
  for (const Slot slot : slots) ++spin_ups_[slot];
  timeline_.At(timeline_.now() + spin_up_time_, [this, slots = std::move(slots)] {
    Meter();
    starting_ -= slots.size();
    active_ += slots.size();
    for (const Slot slot : slots) scheduler_.Started(slot, {}, timeline_.now());
    Apply();
  });
}

}  // namespace archivefs::sim
