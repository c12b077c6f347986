// The model of the daemon's ColdReadQueue. Each group asks for one lease, with the arrival time of
// its oldest read, and serves its queue until the queue is empty or the scheduler asks it to yield.
#include <algorithm>
#include <optional>
#include <utility>
#include <vector>

#include "policy/cold_read.h"
#include "simulator/servers.h"
#include "spinmgr/sched/sweep_queue.h"

namespace archivefs::sim {
namespace {

class GroupServer final : public Server {
 public:
  GroupServer(ModelPool& pool, Serve serve, bool in_disk_order)
      : pool_(pool),
        serve_(std::move(serve)),
        round_bytes_(in_disk_order ? RoundBytes(pool.config) : 0),
        queues_(pool.cold.units().size()) {}

  void Submit(const ColdRequest& request) override {
    Enqueue(request);
    Proceed(request.access.unit);
  }

 private:
  struct Queue {
    SweepQueue<ColdRequest> waiting;
    bool lease_requested = false;
    std::optional<JobId> lease;
    std::vector<Slot> borrowed;  // The leased disks, if they were borrowed without a wake.
    size_t workers = 0;
    size_t serving = 0;
    bool yielding = false;
    bool needs_all_disks = false;  // The borrowed disks were too few for one of the requests.
  };

  void Enqueue(const ColdRequest& cold) {
    const ColdAccess& access = cold.access;
    queues_[access.unit].waiting.Push(access.blob, {access.offset, access.bytes}, round_bytes_,
                                      Instant(cold.request.time), cold);
  }

  void Proceed(size_t unit) {
    Queue& queue = queues_[unit];
    if (queue.lease) {
      while (!queue.yielding && queue.serving < queue.workers && !queue.waiting.empty())
        ServeNext(unit);
      if (queue.serving > 0) return;
      pool_.disks.Release(*queue.lease);
      queue.lease.reset();
    }
    if (queue.waiting.empty() || queue.lease_requested) return;
    if (!std::exchange(queue.needs_all_disks, false) && LeaseSpinningDisks(unit))
      return Proceed(unit);
    JobRequest job = pool_.JobFor(unit, 0);
    job.since = queue.waiting.oldest();
    queue.lease_requested = true;
    pool_.disks.Acquire(std::move(job), [this, unit](JobId lease) {
      Begin(queues_[unit], lease, {}, pool_.cold.units()[unit].slots.size());
      Proceed(unit);
    });
  }

  void Begin(Queue& queue, JobId lease, std::vector<Slot> borrowed, size_t disks) const {
    queue.lease = lease;
    queue.borrowed = std::move(borrowed);
    queue.workers = ReadWorkers(pool_.config, disks);
    queue.lease_requested = queue.yielding = false;
  }

  // Returns true if the first request needs no wake, and the disks that spin have been leased.
  bool LeaseSpinningDisks(size_t unit) {
    const WakeUnit& disks = pool_.cold.units()[unit];
    const ColdRequest& first = queues_[unit].waiting.entries().begin()->second;
    const std::vector<Slot> spinning = pool_.disks.AwakeAmong(disks.slots);
    const ColdReadState state{.data_shards = StripeOf(first).data,
                              .spinning_shards = ShardsOn(spinning, first),
                              .group_awake = spinning.size() == disks.slots.size(),
                              .has_absent_disk = disks.lost_shards > 0,
                              .in_gear = pool_.disks.has_duty()};
    if (first.request.write || !ShouldReadFromSpinningDisks(state)) return false;
    const std::optional<Disks::Loan> loan = pool_.disks.BorrowSpinning(disks.slots, true);
    if (loan) Begin(queues_[unit], loan->lease, loan->slots, loan->slots.size());
    return loan.has_value();
  }

  const Stripe& StripeOf(const ColdRequest& cold) const {
    return pool_.cold.StripeOf(cold.access.unit, cold.access.blob);
  }

  uint32_t ShardsOn(const std::vector<Slot>& slots, const ColdRequest& cold) const {
    const auto is_listed = [&](Slot slot) { return std::ranges::count(slots, slot) > 0; };
    return static_cast<uint32_t>(std::ranges::count_if(StripeOf(cold).slots, is_listed));
  }

  bool CanServeFrom(const std::vector<Slot>& slots, const ColdRequest& cold) const {
    return !cold.request.write && ShardsOn(slots, cold) >= StripeOf(cold).data;
  }

  void ServeNext(size_t unit) {
    Queue& queue = queues_[unit];
    const auto next = queue.waiting.Pop([](BlobId) { return false; });
    if (!next) return;
    const ColdRequest& request = next->second;
    if (!queue.borrowed.empty() && !CanServeFrom(queue.borrowed, request)) {
      queue.yielding = queue.needs_all_disks = true;
      return Enqueue(request);
    }
    ++queue.serving;
    pool_.timeline.At(serve_(request), [this, unit] { Served(unit); });
  }

  void Served(size_t unit) {
    Queue& queue = queues_[unit];
    --queue.serving;
    if (queue.lease && pool_.disks.ShouldYield(*queue.lease)) queue.yielding = true;
    Proceed(unit);
  }

  ModelPool& pool_;
  const Serve serve_;
  const uint64_t round_bytes_;
  std::vector<Queue> queues_;  // By wake unit.
};

}  // namespace

std::unique_ptr<Server> MakeGroupServer(ModelPool& pool, Server::Serve serve, bool in_disk_order) {
  return std::make_unique<GroupServer>(pool, std::move(serve), in_disk_order);
}

}  // namespace archivefs::sim
