#include "simulator/disks.h"

#include <algorithm>
#include <utility>

#include "config/enclosures.h"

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
    : domains_(config.domains),
      model_(config.model),
      spin_up_time_(config.power.spin_up_time),
      timeline_(timeline),
      scheduler_(config, SetupsOf(config), options, timeline.now()),
      enclosed_slots_(config.domains.size()),
      is_off_(config.domains.size()),
      spin_ups_(config.disks.size()) {
  for (const DomainConfig& domain : domains_) domain_watts_ += domain.watts;
  const EnclosureTree tree = FindEnclosures(config);
  for (Slot slot = 0; slot < config.disks.size(); ++slot) {
    if (const std::optional<size_t> inner = tree.innermost[slot])
      enclosed_slots_[tree.enclosures[*inner].domain].push_back(slot);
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

std::optional<Disks::Loan> Disks::BorrowSpinning(std::span<const Slot> slots, bool counts_as_use) {
  const JobId id{++last_job_};
  std::vector<Slot> lent = scheduler_.Borrow(id, slots, counts_as_use);
  if (lent.empty()) return std::nullopt;
  return Loan{id, std::move(lent)};
}

void Disks::SetDuty(std::span<const Slot> slots) {
  has_duty_ = !slots.empty();
  scheduler_.SetDuty(slots, timeline_.now());
  Apply();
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

std::vector<Slot> Disks::AwakeAmong(std::span<const Slot> slots) const {
  std::vector<Slot> awake(slots.begin(), slots.end());
  std::erase_if(awake, [&](Slot slot) { return !scheduler_.disks().IsReady(slot); });
  return awake;
}

bool Disks::CanSleep(std::span<const Slot> slots) const {
  return !std::ranges::all_of(slots,
                              [&](Slot slot) { return scheduler_.disks().IsAlwaysOn(slot); });
}

double Disks::watts() const {
  return static_cast<double>(starting_) * model_.spin_up_watts +
         static_cast<double>(active_) * model_.active_watts +
         static_cast<double>(spin_ups_.size() - starting_ - active_ - unpowered_) *
             model_.standby_watts +
         domain_watts_;
}

double Disks::peak_watts() const { return std::max(peak_watts_, watts()); }

// Adds the energy used since the last call. Call it before anything that changes watts(). A state
// that lasted no time does not count towards the peak.
void Disks::AccumulateEnergy() {
  if (timeline_.now() == metered_) return;
  peak_watts_ = peak_watts();
  joules_ = joules();
  metered_ = timeline_.now();
}

void Disks::Apply() {
  while (true) {
    while (TakeDecisions()) {
    }
    // The scheduler polls disks in standby, in case another program has woken them. That never
    // happens in the model, so a query is answered only when the disk is about to be started. This
    // changes no decision, and saves most of the work of simulating an idle pool.
    const DiskStates& disks = scheduler_.disks();
    const auto urgent = std::ranges::find_if(
        queried_, [&](Slot slot) { return !disks.all_queried() || disks.IsStartPending(slot); });
    if (urgent == queried_.end()) return;
    const Slot slot = *urgent;
    queried_.erase(urgent);
    scheduler_.Queried(slot, PowerState::kStandby, timeline_.now());
  }
}

// Carries out the scheduler's decisions. Returns true if a disk has stopped, after which the
// scheduler may have further decisions.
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
      AccumulateEnergy();
      --active_;
      scheduler_.Stopped(command.slot, {}, timeline_.now());
      stopped = true;
    }
  }
  if (!to_start.empty()) Start(std::move(to_start));
  for (const Decisions::Switch command : decisions.switches) Switch(command);
  return stopped;
}

void Disks::Switch(Decisions::Switch command) {
  const DomainConfig& domain = domains_[command.domain];
  const std::vector<Slot>& slots = enclosed_slots_[command.domain];
  const bool comes_on = command.on && is_off_[command.domain];
  AccumulateEnergy();
  if (comes_on) {
    domain_watts_ += domain.watts;
    unpowered_ -= slots.size();
    for (const Slot slot : slots) {
      if (scheduler_.disks().IsStartPending(slot)) continue;
      ++spin_ups_[slot];
      joules_ += (model_.spin_up_watts - model_.standby_watts) * ToSeconds(spin_up_time_);
    }
  } else if (!command.on) {
    domain_watts_ -= domain.watts;
    unpowered_ += slots.size();
  }
  is_off_[command.domain] = !command.on;
  timeline_.At(timeline_.now() + (comes_on ? domain.start_time : Duration()), [this, command] {
    scheduler_.Switched(command, {}, timeline_.now());
    Apply();
  });
}

void Disks::Start(std::vector<Slot> slots) {
  AccumulateEnergy();
  starting_ += slots.size();
  for (const Slot slot : slots) ++spin_ups_[slot];
  timeline_.At(timeline_.now() + spin_up_time_, [this, slots = std::move(slots)] {
    AccumulateEnergy();
    starting_ -= slots.size();
    active_ += slots.size();
    for (const Slot slot : slots) scheduler_.Started(slot, {}, timeline_.now());
    Apply();
  });
}

}  // namespace archivefs::sim
