#include "spinmgr/spin_manager.h"

#include <algorithm>
#include <set>
#include <utility>

#include "base/check.h"
#include "base/thread.h"
#include "spinmgr/device/simple_power.h"
#include "spinmgr/disk_driver.h"
#include "spinmgr/enclosure_driver.h"
#include "spinmgr/sched/scheduler.h"

namespace archivefs {
namespace {

constexpr size_t kMaxCommandThreads = 1024;
constexpr Duration kFirstQueryTimeout = 3s;
constexpr Duration kStuckCheckInterval = 1s;

// With an inline executor, a task that finishes calls Dispatch, which runs the next task, and so
// on. Past this depth, Dispatch leaves the tasks to a call further up the stack.
constexpr int kMaxDispatchDepth = 8;

bool IsSameDisk(const DiskDriver& before, const DiskDriver& after) {
  return before.name() == after.name() && before.path() == after.path() && !before.fell_back();
}

// The scheduler never forgets a slot or a domain. One that a new configuration lacks stays as an
// empty entry.
Config WithWithdrawnEntries(Config config, const Config& before) {
  config.disks.resize(std::max(config.disks.size(), before.disks.size()),
                      {.method = PowerMethod::kNone});
  for (size_t domain = config.domains.size(); domain < before.domains.size(); ++domain)
    config.domains.push_back(before.domains[domain]);
  return config;
}

// The back end of a withdrawn slot, which gets no commands and counts against no limit.
std::unique_ptr<DiskPower> MakeWithdrawnPower(const Config& /*config*/, Slot /*slot*/) {
  return MakeAlwaysOnPower("", /*takes_room=*/false);
}

}  // namespace

Lease::Lease(SpinManager& manager, JobId id, std::vector<Slot> ready)
    : manager_(manager), id_(id), ready_(std::move(ready)) {}

Lease::~Lease() { manager_.Release(id_); }

bool Lease::ShouldYield() { return manager_.ShouldYield(id_); }

Result<std::unique_ptr<SpinManager>> SpinManager::Create(const Config& config, Clock& clock,
                                                         Executor& executor, Options options) {
  std::unique_ptr<SpinManager> manager(
      new SpinManager(config, clock, executor, std::move(options)));
  TRY(manager->Start());
  return manager;
}

SpinManager::SpinManager(const Config& config, Clock& clock, Executor& executor, Options options)
    : clock_(clock),
      executor_(executor),
      options_(std::move(options)),
      config_(std::make_shared<const Config>(config)),
      slots_(config.disks.size()) {
  std::vector<DiskSetup> setups;
  for (Slot slot = 0; slot < config.disks.size(); ++slot) {
    drivers_.push_back(std::make_shared<DiskDriver>(config, slot, options_.make_power, clock_));
    const bool known = slot < options_.last_known.size();
    setups.push_back(
        drivers_[slot]->Setup(known ? options_.last_known[slot] : PowerState::kUnknown));
    if (slot < options_.spin_ups.size()) setups.back().spin_ups = options_.spin_ups[slot];
    setups.back().absent = slot < options_.absent.size() && options_.absent[slot];
  }
  scheduler_ = std::make_unique<Scheduler>(config, setups, SchedulerOptions{}, clock_.Now());
}

Status SpinManager::Start() {
  if (options_.timer_thread) {
    const auto run_timers = [this] { RunTimers(); };
    TRY(command_threads_.emplace(kMaxCommandThreads).EnsureThread());
    timer_thread_ = TRY(NewThread(run_timers));
  }
  MutexLock lock(mutex_);
  Dispatch();
  return {};
}

SpinManager::~SpinManager() {
  Shutdown();
  if (timer_thread_.joinable()) timer_thread_.join();
  MutexLock lock(mutex_);
  while (activities_ > 0) progress_.wait(lock);
}

void SpinManager::Shutdown() {
  MutexLock lock(mutex_);
  shut_down_ = true;
  scheduler_->CancelAll(clock_.Now());
  lock.unlock();
  shutdown_.request_stop();
  lock.lock();
  progress_.notify_all();
  Dispatch(/*ignore_depth_limit=*/true);
}

// Turns the scheduler's decisions into tasks, notifications and answers.
void SpinManager::QueueDecisions() {
  Decisions decisions = scheduler_->TakeDecisions();
  const size_t already_queued = notifications_.size();
  for (Decisions::Wake& wake : decisions.wakes) {
    if (!options_.on_wake) break;
    notifications_.emplace_back(
        [this, wake = std::move(wake)] { options_.on_wake(wake.slots, wake.cause); });
  }
  for (const Decisions::Change change : decisions.changes) {
    if (!options_.on_change) break;
    notifications_.emplace_back([this, change] { options_.on_change(change.slot, change.state); });
  }
  if (notifications_.size() > already_queued)
    tasks_.emplace_back([this] { DeliverNotifications(); });
  for (const Decisions::Command command : decisions.commands) {
    if (shut_down_) break;
    const std::stop_token wanted = (wanted_sources_[command.slot] = std::stop_source()).get_token();
    tasks_.emplace_back([this, command, wanted, disk = drivers_[command.slot]] {
      Execute(command, *disk, wanted);
    });
  }
  for (const Decisions::Switch command : decisions.switches) {
    if (!shut_down_) tasks_.emplace_back([this, command] { Execute(command); });
  }
  for (const Slot slot : decisions.stops_to_cancel) wanted_sources_[slot].request_stop();
  for (Decisions::Grant& grant : decisions.grants) Answer(grant.job, std::move(grant.ready));
  for (Decisions::Refusal& refusal : decisions.refusals) {
    Answer(refusal.job, Fail(std::move(refusal.error)));
  }
  if (!options_.timer_thread) {
    progress_.notify_all();
  } else if (scheduler_->NextDeadline() < timer_set_for_) {
    timer_moved_.notify_one();
  }
}

void SpinManager::Answer(JobId id, Result<std::vector<Slot>> answer) {
  answers_.emplace(id, std::move(answer));
  progress_.notify_all();
}

// Carries out the scheduler's decisions, and so must follow every event that the scheduler is
// given. A task stays in `tasks_` until it is posted, so if an inline task waits in Await, that
// call can still run the remaining tasks.
void SpinManager::Dispatch(bool ignore_depth_limit) {
  static thread_local std::pair<const SpinManager*, int> nesting;
  QueueDecisions();
  const int depth = nesting.first == this ? nesting.second : 0;
  if (tasks_.empty() || (depth >= kMaxDispatchDepth && !ignore_depth_limit)) return;
  Executor& executor = command_threads_ ? *command_threads_ : executor_;
  const auto outer = std::exchange(nesting, {this, depth + 1});
  ++activities_;
  while (!tasks_.empty()) {
    std::function<void()> task = std::move(tasks_.front());
    tasks_.pop_front();
    ++activities_;
    mutex_.unlock();
    executor.Post([this, task = std::move(task)]() mutable {
      std::exchange(task, nullptr)();
      const MutexLock lock(mutex_);
      EndActivity();
    });
    mutex_.lock();
  }
  nesting = outer;
  EndActivity();
}

void SpinManager::EndActivity() {
  if (--activities_ == 0 && shut_down_) progress_.notify_all();
}

// Only one thread delivers at a time, which keeps the calls in order.
void SpinManager::DeliverNotifications() {
  MutexLock lock(mutex_);
  if (notifier_ != std::thread::id()) return;
  notifier_ = std::this_thread::get_id();
  while (!notifications_.empty()) {
    const std::function<void()> notification = std::move(notifications_.front());
    notifications_.pop_front();
    lock.unlock();
    notification();
    lock.lock();
  }
  notifier_ = {};
  progress_.notify_all();
}

void SpinManager::Execute(Decisions::Command command, DiskDriver& disk,
                          const std::stop_token& wanted) {
  using Kind = Decisions::Command::Kind;
  const std::stop_token stop = shutdown_.get_token();
  if (stop.stop_requested()) return;
  Status result;
  PowerState state = PowerState::kUnknown;
  if (command.kind == Kind::kStart) result = disk.Start(stop);
  if (command.kind == Kind::kStop) result = disk.Stop(stop, wanted);
  if (command.kind == Kind::kQuery) state = disk.Query(stop);

  MutexLock lock(mutex_);
  if (shut_down_ && (!result || command.kind == Kind::kQuery)) return;  // It was cut short.
  if (command.kind == Kind::kStart) scheduler_->Started(command.slot, result, clock_.Now());
  if (command.kind == Kind::kStop) scheduler_->Stopped(command.slot, result, clock_.Now());
  if (command.kind == Kind::kQuery) scheduler_->Queried(command.slot, state, clock_.Now());
  progress_.notify_all();
  Dispatch();
}

void SpinManager::Execute(Decisions::Switch command) {
  MutexLock lock(mutex_);
  const EnclosureDriver driver{config_, drivers_, former_drivers_};
  lock.unlock();
  const SwitchOutcome outcome =
      driver.Switch(command, options_.switch_enclosure, clock_, shutdown_.get_token());
  lock.lock();
  if (shut_down_ && !outcome.status) return;  // It was cut short.
  scheduler_->Switched(command, outcome, clock_.Now());
  Dispatch();
}

void SpinManager::RunTimers() {
  const std::stop_token stop = shutdown_.get_token();
  MutexLock lock(mutex_);
  while (!stop.stop_requested()) {
    timer_set_for_ = scheduler_->NextDeadline();
    clock_.WaitUntil(timer_moved_, lock, timer_set_for_, stop, [&] {
      mutex_.AssertHeld();
      return scheduler_->NextDeadline() < timer_set_for_;
    });
    scheduler_->Advance(clock_.Now());
    Dispatch();
  }
}

// Waits until `done` returns true, the deadline passes or `stop` is requested, and returns done().
// If there is no timer thread, it fires the timers meanwhile.
bool SpinManager::Await(MutexLock& lock, Instant deadline, const std::stop_token& stop,
                        const std::function<bool()>& done) {
  while (true) {
    Dispatch(/*ignore_depth_limit=*/true);
    if (done()) return true;
    if (stop.stop_requested() || clock_.Now() >= deadline) return false;
    if (options_.timer_thread) return clock_.WaitUntil(progress_, lock, deadline, stop, done);
    const Instant timer = scheduler_->NextDeadline();
    clock_.WaitUntil(progress_, lock, std::min(timer, deadline), stop, [&] {
      mutex_.AssertHeld();
      return done() || scheduler_->NextDeadline() < timer;
    });
    scheduler_->Advance(clock_.Now());
  }
}

void SpinManager::Tick() {
  MutexLock lock(mutex_);
  scheduler_->Advance(clock_.Now());
  Dispatch();
}

Result<std::unique_ptr<Lease>> SpinManager::Acquire(JobRequest request,
                                                    const std::stop_token& stop) {
  const JobId id{++last_job_};
  MutexLock lock(mutex_);
  if (shut_down_ || stop.stop_requested()) {
    return Fail(Code::kCancelled, "the wait for the disks was cancelled");
  }
  ++activities_;
  scheduler_->Submit(id, std::move(request), clock_.Now());
  const auto answered = [&] {
    mutex_.AssertHeld();
    return answers_.contains(id);
  };
  if (!Await(lock, kNever, stop, answered)) {
    scheduler_->Cancel(id, clock_.Now());
    Dispatch();
  }
  EndActivity();
  auto answer = answers_.extract(id);
  CHECK(!answer.empty());
  std::vector<Slot> ready = TRY(std::move(answer.mapped()));
  return std::unique_ptr<Lease>(new Lease(*this, id, std::move(ready)));
}

std::unique_ptr<Lease> SpinManager::TryAcquire(std::span<const Slot> slots, bool counts_as_use) {
  const JobId id{++last_job_};
  const MutexLock lock(mutex_);
  if (shut_down_) return nullptr;
  std::vector<Slot> ready = scheduler_->Borrow(id, slots, counts_as_use);
  if (ready.empty()) return nullptr;
  return std::unique_ptr<Lease>(new Lease(*this, id, std::move(ready)));
}

void SpinManager::Release(JobId id) {
  MutexLock lock(mutex_);
  scheduler_->Release(id, clock_.Now());
  Dispatch();
}

bool SpinManager::ShouldYield(JobId id) {
  const MutexLock lock(mutex_);
  return scheduler_->ShouldYield(id, clock_.Now());
}

void SpinManager::SetDuty(std::span<const Slot> slots) {
  MutexLock lock(mutex_);
  scheduler_->SetDuty(slots, clock_.Now());
  Dispatch();
}

Status SpinManager::SleepNow(const std::stop_token& stop) {
  MutexLock lock(mutex_);
  const DiskStates& disks = scheduler_->disks();
  const std::vector<Slot> slots = scheduler_->Sleep(clock_.Now());
  std::vector<Slot> left = slots;
  const auto finished = [&] {
    mutex_.AssertHeld();
    std::erase_if(left, [&](Slot slot) { return !disks.IsStopPending(slot); });
    const bool reported = notifier_ == std::this_thread::get_id() ||
                          (notifications_.empty() && notifier_ == std::thread::id());
    return shut_down_ || (left.empty() && reported);
  };
  std::set<Slot> stuck;
  while (!Await(lock, clock_.Now() + kStuckCheckInterval, stop, finished) &&
         !stop.stop_requested()) {
    for (const Slot slot : left) {
      if (drivers_[slot]->IsStuck()) stuck.insert(slot);
    }
    std::erase_if(left, [&](Slot slot) { return stuck.contains(slot); });
  }
  if (!finished() || shut_down_) {
    return Fail(Code::kCancelled, "the wait for the disks to stop was cancelled");
  }
  std::string problems;
  for (const Slot slot : slots) {
    if (!disks.RefusesToStop(slot) && !stuck.contains(slot)) continue;
    problems += fmt::format(
        "{}disk {} {}", problems.empty() ? "" : "; ", drivers_[slot]->name(),
        stuck.contains(slot) ? "does not answer, and may still be spinning" : disks.Problem(slot));
  }
  if (!problems.empty()) return Fail(Code::kIo, "{}", problems);
  return {};
}

std::vector<DiskPowerStatus> SpinManager::Disks() {
  const MutexLock lock(mutex_);
  std::vector<DiskPowerStatus> result;
  for (Slot slot = 0; slot < slots_; ++slot) {
    result.push_back({scheduler_->disks().State(slot), drivers_[slot]->method(),
                      drivers_[slot]->note(), scheduler_->disks().Problem(slot),
                      scheduler_->disks().MayLackPower(slot)});
  }
  return result;
}

void SpinManager::AwaitFirstQuery() {
  MutexLock lock(mutex_);
  Await(lock, clock_.Now() + kFirstQueryTimeout, shutdown_.get_token(), [&] {
    mutex_.AssertHeld();
    return scheduler_->disks().all_queried();
  });
}

void SpinManager::Reconfigure(const Config& given) {
  MutexLock one_at_a_time(reconfigure_mutex_);
  MutexLock lock(mutex_);
  std::vector<std::shared_ptr<DiskDriver>> drivers = drivers_;
  const Config config = WithWithdrawnEntries(given, *config_);
  lock.unlock();
  drivers.resize(config.disks.size());
  for (Slot slot = 0; slot < drivers.size(); ++slot) {
    const std::shared_ptr<DiskDriver> earlier = drivers[slot];
    if (earlier) earlier->SetCache(config.pool.cache);
    // A disk that fell back to `none` may have been mounted since.
    if (earlier && earlier->Matches(config, slot) && !earlier->fell_back()) continue;
    drivers[slot] = std::make_shared<DiskDriver>(
        config, slot, slot < given.disks.size() ? options_.make_power : MakeWithdrawnPower, clock_);
    if (earlier && IsSameDisk(*earlier, *drivers[slot])) drivers[slot]->Succeed(*earlier);
  }

  lock.lock();
  one_at_a_time.unlock();
  std::map<Slot, DiskSetup> fresh;
  const DiskStates& states = scheduler_->disks();
  for (Slot slot = 0; slot < drivers.size(); ++slot) {
    const DiskDriver& driver = *drivers[slot];
    if (slot >= drivers_.size() || !IsSameDisk(*drivers_[slot], driver)) {
      fresh[slot] = driver.Setup(PowerState::kUnknown);
    } else if (drivers_[slot] != drivers[slot] &&
               (drivers_[slot]->method() != driver.method() || !states.Problem(slot).empty())) {
      // The failures of the earlier commands are forgotten, so that mended ones are tried at once.
      fresh[slot] = driver.Setup(states.State(slot));
    }
  }
  drivers_.swap(drivers);
  for (Slot slot = 0; slot < drivers.size(); ++slot) {
    if (drivers[slot]->path() != drivers_[slot]->path()) former_drivers_.push_back(drivers[slot]);
  }
  // A path that is in use again is its new driver's to look after.
  std::erase_if(former_drivers_, [&](const auto& disk) {
    return std::ranges::count(config.disks, disk->path(), &DiskConfig::path) > 0;
  });
  config_ = std::make_shared<const Config>(config);
  slots_ = given.disks.size();
  scheduler_->Reconfigure(config, fresh, clock_.Now());
  Dispatch();
}

}  // namespace archivefs
