// Model disks around a Scheduler, in simulated time.
#pragma once

#include <functional>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "config/config.h"
#include "spinmgr/sched/scheduler.h"

namespace archivefs {

// Emulated disks d0, d1, ... that start in 10 s and move 1 MB a second between them.
Config EmulatedConfig(size_t disks, std::optional<uint32_t> max_spinning);

// A request for all disks of a group, where groups are runs of `size` slots.
JobRequest ForGroup(uint32_t group, size_t size, Priority priority = Priority::kForeground);

struct ModelDisk {
  bool spinning = false;
  bool always_on = false;
  bool mute = false;  // Answers queries with kUnknown.
  bool fails_to_start = false;
  Code start_error = Code::kIo;
  bool query_hangs = false;
  bool refuses_to_stop = false;
  bool stop_is_cancellable = false;  // The disk's stop is abandoned if the scheduler asks for that.
  PowerState last_known = PowerState::kUnknown;
  std::optional<Duration> start_time;
  bool absent = false;  // See DiskSetup::absent.

  bool mounted = false;  // A start mounts the disk, and a stop while it spins unmounts it.

  bool starting = false;
  bool busy = false;
  bool stop_cancelled = false;
  int leases = 0;
  int starts = 0;
  int queries = 0;
};

struct ModelEnclosure {
  bool on = true;
  bool fails = false;  // Each switch fails, and leaves `on` as it was.
  bool busy = false;
};

struct ModelJob {
  JobRequest request;
  Instant submitted{};
  Instant answered = kNever;
  std::optional<Error> error;
  std::vector<Slot> ready;
  bool holding = false;
  std::function<void(JobId)> on_grant;

  bool granted() const { return answered != kNever && !error; }
};

// Keeps its own account of what spins, from the commands alone, and throws if a limit of the
// configuration or a lease is violated.
class Rig {
 public:
  static constexpr Duration kStopTime = 500ms;

  explicit Rig(Config config, std::vector<ModelDisk> model = {}, SchedulerOptions options = {});

  JobId Submit(JobRequest request, std::function<void(JobId)> on_grant = {});
  JobId SubmitFor(JobRequest request, Duration lease_time);
  void Release(JobId id);
  std::vector<Slot> Borrow(JobId& id, const std::vector<Slot>& slots, bool counts_as_use);

  void After(Duration delay, std::function<void()> event);
  void Run(Duration duration);

  size_t Spinning() const;
  Scheduler& scheduler() { return *scheduler_; }
  ModelJob& job(JobId id) { return jobs.at(id); }
  Duration Wait(JobId id) { return job(id).answered - job(id).submitted; }

  Instant now{1h};
  std::vector<ModelDisk> disks;
  std::vector<ModelEnclosure> enclosures;  // By domain.
  std::vector<std::string> switches;       // "0 on", "1 off", ...
  std::map<JobId, ModelJob> jobs;
  std::vector<Decisions::Wake> wakes;

 private:
  void Apply();
  void Start(Slot slot);
  void Stop(Slot slot);
  void Query(Slot slot);
  void Switch(Decisions::Switch command);
  bool HasPower(Slot slot) const;
  void CheckLimits(Slot slot, bool was_spinning) const;
  ModelJob& Answered(JobId id);

  Config config_;
  std::vector<std::vector<Slot>> members_;
  std::optional<Scheduler> scheduler_;
  std::multimap<Instant, std::function<void()>> events_;
  uint64_t last_job_ = 0;
};

}  // namespace archivefs
