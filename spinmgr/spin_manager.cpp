#include "spinmgr/spin_manager.h"

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <deque>
#include <map>
#include <mutex>
#include <thread>
#include <unordered_map>
#include <utility>

#include "spinmgr/disk_driver.h"
#include "spinmgr/enclosure_driver.h"
#include "spinmgr/sched/scheduler.h"

namespace archivefs {
namespace {

constexpr size_t kMaxCommandThreads = 1024;
constexpr Duration kFirstQueryPatience = 3s;

// With an inline executor a callback that ends its lease runs the next callback, and so on. Past
// this depth the work is left to a caller further up the stack.
constexpr int kMaxDispatchDepth = 8;

class Manager final : public SpinManager {
 public:
  Manager(const Config& config, Clock& clock, Executor& executor, Options options);
  ~Manager() override;

  void Submit(JobRequest request, std::stop_token stop, Granted granted) override;
  Result<std::unique_ptr<Lease>> Acquire(JobRequest request, std::stop_token stop) override;
  std::unique_ptr<Lease> TryAcquire(std::span<const Slot> slots, bool counts_as_use) override;
  void SetDuty(std::span<const Slot> slots) override;
  Status SleepNow(std::stop_token stop) override;
  std::vector<DiskPowerStatus> Disks() override;
  void AwaitFirstQuery() override;
  void Reconfigure(const Config& config) override;
  void Tick() override;
  void Shutdown() override;

 private:
  using Lock = std::unique_lock<std::mutex>;

  class HeldLease;

  // A job that has had no answer yet. Never destroyed under the lock, which `cancel` takes.
  struct Waiter {
    Granted granted;  // Empty if Acquire waits for `answer` itself.
    std::optional<std::stop_callback<std::function<void()>>> cancel;
    std::optional<Result<std::vector<Slot>>> answer;
  };
  struct Task {
    Executor* executor = nullptr;
    std::function<void()> run;
  };

  // These run with the lock held; those that are given it release it meanwhile.
  void Collect();
  void Answer(JobId id, Result<std::vector<Slot>> answer);
  void Dispatch(Lock& lock, bool however_deep = false);
  void DeliverNotices(Lock& lock);
  bool Await(Lock& lock, Instant deadline, const std::stop_token& stop,
             const std::function<bool()>& done);
  void EndActivity();

  // These run without it.
  void Execute(Decisions::Command command, DiskDriver& disk, const std::stop_token& wanted);
  void Execute(Decisions::Switch command);
  void RunTimers();
  Result<std::unique_ptr<Lease>> LeaseFor(JobId id, Waiter& waiter);

  Clock& clock_;
  Executor& executor_;
  const Options options_;
  std::atomic<uint64_t> last_job_ = 0;
  std::stop_source shutdown_;
  std::mutex reconfiguring_;  // Taken before `mutex_`.

  std::mutex mutex_;
  std::condition_variable_any progress_;
  std::condition_variable_any timer_moved_;
  std::optional<Scheduler> scheduler_;
  std::shared_ptr<const Config> config_;
  std::vector<std::shared_ptr<DiskDriver>> drivers_;
  std::vector<std::shared_ptr<DiskDriver>> former_drivers_;
  std::map<Slot, std::stop_source> reprieves_;  // For each disk's latest command.
  std::unordered_map<JobId, std::shared_ptr<Waiter>> waiters_;
  std::deque<Task> tasks_;                     // Decided on, and not yet posted.
  std::deque<std::function<void()>> notices_;  // For on_wake and on_change, in order.
  std::thread::id notifier_;                   // The thread that is delivering them.
  size_t activities_ = 0;                      // Tasks and calls that the destructor waits for.
  Instant timer_set_for_ = kNever;
  bool shut_down_ = false;

  // Commands have threads of their own, since all of the executor's may be waiting in Acquire.
  std::optional<ThreadPool> command_threads_;
  std::thread timer_thread_;
};

class Manager::HeldLease final : public Lease {
 public:
  HeldLease(Manager& manager, JobId id, std::vector<Slot> ready)
      : manager_(manager), id_(id), ready_(std::move(ready)) {}

  ~HeldLease() override {
    Lock lock(manager_.mutex_);
    manager_.scheduler_->Release(id_, manager_.clock_.Now());
    manager_.Dispatch(lock);
  }

  const std::vector<Slot>& ready() const override { return ready_; }

  bool ShouldYield() override {
    const Lock lock(manager_.mutex_);
    return manager_.scheduler_->ShouldYield(id_, manager_.clock_.Now());
  }

 private:
  Manager& manager_;
  const JobId id_;
  const std::vector<Slot> ready_;
};

Manager::Manager(const Config& config, Clock& clock, Executor& executor, Options options)
    : clock_(clock),
      executor_(executor),
      options_(std::move(options)),
      config_(std::make_shared<const Config>(config)) {
  std::vector<DiskSetup> setups;
  for (Slot slot = 0; slot < config.disks.size(); ++slot) {
    drivers_.push_back(std::make_shared<DiskDriver>(config, slot, options_.make_power, clock_));
    const bool known = slot < options_.last_known.size();
    setups.push_back(
        drivers_[slot]->Setup(known ? options_.last_known[slot] : PowerState::kUnknown));
    if (slot < options_.spin_ups.size()) setups.back().spin_ups = options_.spin_ups[slot];
  }
  scheduler_.emplace(config, setups, SchedulerOptions{}, clock_.Now());
  if (options_.timer_thread) {
    command_threads_.emplace(kMaxCommandThreads);
    timer_thread_ = std::thread([this] { RunTimers(); });
  }
  Lock lock(mutex_);
  Dispatch(lock);
}

Manager::~Manager() {
  Shutdown();
  if (timer_thread_.joinable()) timer_thread_.join();
  Lock lock(mutex_);
  progress_.wait(lock, [&] { return activities_ == 0; });
}

void Manager::Shutdown() {
  Lock lock(mutex_);
  shut_down_ = true;
  scheduler_->CancelAll(clock_.Now());
  lock.unlock();
  shutdown_.request_stop();
  lock.lock();
  progress_.notify_all();
  Dispatch(lock, true);
}

// Turns the scheduler's decisions into tasks.
void Manager::Collect() {
  Decisions decisions = scheduler_->TakeDecisions();
  Executor* const commands = command_threads_ ? &*command_threads_ : &executor_;
  const size_t notices = notices_.size();
  for (Decisions::Wake& wake : decisions.wakes) {
    if (!options_.on_wake) break;
    notices_.emplace_back(
        [this, wake = std::move(wake)] { options_.on_wake(wake.slots, wake.cause); });
  }
  for (const Decisions::Change change : decisions.changes) {
    if (!options_.on_change) break;
    notices_.emplace_back([this, change] { options_.on_change(change.slot, change.state); });
  }
  if (notices_.size() > notices) {
    tasks_.push_back({commands, [this] {
                        Lock lock(mutex_);
                        DeliverNotices(lock);
                      }});
  }
  for (const Decisions::Command command : decisions.commands) {
    if (shut_down_) break;
    const std::stop_token wanted = (reprieves_[command.slot] = std::stop_source()).get_token();
    tasks_.push_back({commands, [this, command, wanted, disk = drivers_[command.slot]] {
                        Execute(command, *disk, wanted);
                      }});
  }
  for (const Decisions::Switch command : decisions.switches) {
    if (!shut_down_) tasks_.push_back({commands, [this, command] { Execute(command); }});
  }
  for (const Slot slot : decisions.reprieves) reprieves_[slot].request_stop();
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

void Manager::Answer(JobId id, Result<std::vector<Slot>> answer) {
  std::shared_ptr<Waiter> waiter = std::move(waiters_.extract(id).mapped());
  waiter->answer = std::move(answer);
  if (!waiter->granted) return progress_.notify_all();
  tasks_.push_back({&executor_, [this, id, waiter = std::move(waiter)] {
                      waiter->cancel.reset();
                      std::exchange(waiter->granted, nullptr)(LeaseFor(id, *waiter));
                    }});
}

Result<std::unique_ptr<Lease>> Manager::LeaseFor(JobId id, Waiter& waiter) {
  std::vector<Slot> ready = TRY(std::move(*waiter.answer));
  return std::make_unique<HeldLease>(*this, id, std::move(ready));
}

// Ends every event. Tasks stay in `tasks_` until their turn, so a wait nested in one of them can
// still run the rest.
void Manager::Dispatch(Lock& lock, bool however_deep) {
  static thread_local std::pair<const Manager*, int> nesting;
  Collect();
  const int depth = nesting.first == this ? nesting.second : 0;
  if (tasks_.empty() || (depth >= kMaxDispatchDepth && !however_deep)) return;
  const auto outer = std::exchange(nesting, {this, depth + 1});
  ++activities_;
  while (!tasks_.empty()) {
    Task task = std::move(tasks_.front());
    tasks_.pop_front();
    ++activities_;
    lock.unlock();
    task.executor->Post([this, run = std::move(task.run)]() mutable {
      std::exchange(run, nullptr)();
      const Lock done(mutex_);
      EndActivity();
    });
    lock.lock();
  }
  nesting = outer;
  EndActivity();
}

void Manager::EndActivity() {
  if (--activities_ == 0 && shut_down_) progress_.notify_all();
}

void Manager::DeliverNotices(Lock& lock) {
  if (notifier_ != std::thread::id()) return;
  notifier_ = std::this_thread::get_id();
  while (!notices_.empty()) {
    const std::function<void()> notice = std::move(notices_.front());
    notices_.pop_front();
    lock.unlock();
    notice();
    lock.lock();
  }
  notifier_ = {};
  progress_.notify_all();
}

void Manager::Execute(Decisions::Command command, DiskDriver& disk, const std::stop_token& wanted) {
  using Kind = Decisions::Command::Kind;
  const std::stop_token stop = shutdown_.get_token();
  if (stop.stop_requested()) return;
  Status result;
  PowerState state = PowerState::kUnknown;
  if (command.kind == Kind::kStart) result = disk.Start(stop);
  if (command.kind == Kind::kStop) result = disk.Stop(stop, wanted);
  if (command.kind == Kind::kQuery) state = disk.Query(stop);

  Lock lock(mutex_);
  if (shut_down_ && (!result || command.kind == Kind::kQuery)) return;  // It was cut short.
  if (command.kind == Kind::kStart) scheduler_->Started(command.slot, result, clock_.Now());
  if (command.kind == Kind::kStop) scheduler_->Stopped(command.slot, result, clock_.Now());
  if (command.kind == Kind::kQuery) scheduler_->Queried(command.slot, state, clock_.Now());
  progress_.notify_all();
  Dispatch(lock);
}

void Manager::Execute(Decisions::Switch command) {
  Lock lock(mutex_);
  const EnclosureDriver driver{config_, drivers_, former_drivers_};
  lock.unlock();
  const SwitchOutcome outcome =
      driver.Switch(command, options_.switch_enclosure, clock_, shutdown_.get_token());
  lock.lock();
  if (shut_down_ && !outcome.status) return;  // It was cut short.
  scheduler_->Switched(command, outcome, clock_.Now());
  Dispatch(lock);
}

void Manager::RunTimers() {
  const std::stop_token stop = shutdown_.get_token();
  Lock lock(mutex_);
  while (!stop.stop_requested()) {
    timer_set_for_ = scheduler_->NextDeadline();
    clock_.WaitUntil(timer_moved_, lock, timer_set_for_, stop,
                     [&] { return scheduler_->NextDeadline() < timer_set_for_; });
    scheduler_->Advance(clock_.Now());
    Dispatch(lock);
  }
}

// Returns done(). Without the timer thread, fires the timers meanwhile.
bool Manager::Await(Lock& lock, Instant deadline, const std::stop_token& stop,
                    const std::function<bool()>& done) {
  while (true) {
    Dispatch(lock, true);
    if (done()) return true;
    if (stop.stop_requested() || clock_.Now() >= deadline) return false;
    if (options_.timer_thread) return clock_.WaitUntil(progress_, lock, deadline, stop, done);
    const Instant timer = scheduler_->NextDeadline();
    clock_.WaitUntil(progress_, lock, std::min(timer, deadline), stop,
                     [&] { return done() || scheduler_->NextDeadline() < timer; });
    scheduler_->Advance(clock_.Now());
  }
}

void Manager::Tick() {
  Lock lock(mutex_);
  scheduler_->Advance(clock_.Now());
  Dispatch(lock);
}

void Manager::Submit(JobRequest request, std::stop_token stop, Granted granted) {
  const JobId id{++last_job_};
  auto waiter = std::make_shared<Waiter>();
  waiter->granted = std::move(granted);
  if (stop.stop_possible()) {
    waiter->cancel.emplace(stop, [this, id] {
      Lock lock(mutex_);
      scheduler_->Cancel(id, clock_.Now());
      Dispatch(lock);
    });
  }
  Lock lock(mutex_);
  waiters_.emplace(id, std::move(waiter));
  if (shut_down_ || stop.stop_requested()) {
    Answer(id, Fail(Code::kCancelled, "the wait for the disks was cancelled"));
  } else {
    scheduler_->Submit(id, std::move(request), clock_.Now());
  }
  Dispatch(lock);
}

Result<std::unique_ptr<Lease>> Manager::Acquire(JobRequest request, std::stop_token stop) {
  const JobId id{++last_job_};
  const auto waiter = std::make_shared<Waiter>();
  Lock lock(mutex_);
  if (shut_down_ || stop.stop_requested()) {
    return Fail(Code::kCancelled, "the wait for the disks was cancelled");
  }
  waiters_.emplace(id, waiter);
  ++activities_;
  scheduler_->Submit(id, std::move(request), clock_.Now());
  if (!Await(lock, kNever, stop, [&] { return waiter->answer.has_value(); })) {
    scheduler_->Cancel(id, clock_.Now());
    Dispatch(lock);
  }
  EndActivity();
  return LeaseFor(id, *waiter);
}

std::unique_ptr<Lease> Manager::TryAcquire(std::span<const Slot> slots, bool counts_as_use) {
  const JobId id{++last_job_};
  const Lock lock(mutex_);
  if (shut_down_) return nullptr;
  std::vector<Slot> ready = scheduler_->Borrow(id, slots, counts_as_use);
  if (ready.empty()) return nullptr;
  return std::make_unique<HeldLease>(*this, id, std::move(ready));
}

void Manager::SetDuty(std::span<const Slot> slots) {
  Lock lock(mutex_);
  scheduler_->SetDuty(slots, clock_.Now());
  Dispatch(lock);
}

Status Manager::SleepNow(std::stop_token stop) {
  Lock lock(mutex_);
  const Spindles& disks = scheduler_->disks();
  const std::vector<Slot> slots = scheduler_->Sleep(clock_.Now());
  std::vector<Slot> left = slots;
  const auto finished = [&] {
    std::erase_if(left, [&](Slot slot) { return !disks.IsFallingAsleep(slot); });
    const bool reported = notifier_ == std::this_thread::get_id() ||
                          (notices_.empty() && notifier_ == std::thread::id());
    return shut_down_ || (left.empty() && reported);
  };
  if (!Await(lock, kNever, stop, finished) || shut_down_) {
    return Fail(Code::kCancelled, "the wait for the disks to stop was cancelled");
  }
  std::string problems;
  for (const Slot slot : slots) {
    if (!disks.RefusesToStop(slot)) continue;
    problems += fmt::format("{}disk {} {}", problems.empty() ? "" : "; ", drivers_[slot]->name(),
                            disks.Problem(slot));
  }
  if (!problems.empty()) return Fail(Code::kIo, "{}", problems);
  return {};
}

std::vector<DiskPowerStatus> Manager::Disks() {
  const Lock lock(mutex_);
  std::vector<DiskPowerStatus> result;
  for (Slot slot = 0; slot < drivers_.size(); ++slot) {
    result.push_back({scheduler_->disks().State(slot), drivers_[slot]->method(),
                      drivers_[slot]->note(), scheduler_->disks().Problem(slot),
                      scheduler_->disks().MayLackPower(slot)});
  }
  return result;
}

void Manager::AwaitFirstQuery() {
  Lock lock(mutex_);
  Await(lock, clock_.Now() + kFirstQueryPatience, shutdown_.get_token(),
        [&] { return scheduler_->disks().all_queried(); });
}

void Manager::Reconfigure(const Config& config) {
  Lock one_at_a_time(reconfiguring_);
  Lock lock(mutex_);
  std::vector<std::shared_ptr<DiskDriver>> drivers = drivers_;
  lock.unlock();
  drivers.resize(config.disks.size());
  std::map<Slot, DiskSetup> fresh;
  for (Slot slot = 0; slot < drivers.size(); ++slot) {
    const bool same = drivers[slot] && drivers[slot]->Matches(config, slot);
    // A disk that fell back to `none` may have been mounted since.
    if (same && !drivers[slot]->fell_back()) continue;
    drivers[slot] = std::make_shared<DiskDriver>(config, slot, options_.make_power, clock_);
    fresh[slot] = drivers[slot]->Setup(PowerState::kUnknown);
  }
  lock.lock();
  one_at_a_time.unlock();
  drivers_.swap(drivers);
  for (Slot slot = 0; slot < drivers.size(); ++slot) {
    if (drivers[slot]->path() != drivers_[slot]->path()) former_drivers_.push_back(drivers[slot]);
  }
  // A path that is in use again is its new driver's to look after.
  std::erase_if(former_drivers_, [&](const auto& disk) {
    return std::ranges::count(config.disks, disk->path(), &DiskConfig::path) > 0;
  });
  config_ = std::make_shared<const Config>(config);
  scheduler_->Reconfigure(config, fresh, clock_.Now());
  Dispatch(lock);
}

}  // namespace

std::unique_ptr<SpinManager> SpinManager::Create(const Config& config, Clock& clock,
                                                 Executor& executor, Options options) {
  return std::make_unique<Manager>(config, clock, executor, std::move(options));
}

}  // namespace archivefs
