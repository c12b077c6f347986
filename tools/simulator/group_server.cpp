// Follows src/pool/recaller.cpp: a group asks for one lease, as of its oldest read, and serves its
// queue until that is empty or the scheduler asks it to yield.
#include <algorithm>
#include <optional>
#include <utility>
#include <vector>

#include "simulator/servers.h"
#include "spinmgr/sched/sweep_queue.h"

namespace archivefs::sim {
namespace {

class GroupServer final : public Server {
 public:
  GroupServer(World& world, Serve serve, bool in_disk_order)
      : world_(world),
        serve_(std::move(serve)),
        round_bytes_(in_disk_order ? RoundBytes(world.config) : 0),
        queues_(world.cold.sites().size()) {}

  void Submit(const ColdRequest& request) override {
    Enqueue(request);
    Proceed(request.access.site);
  }

 private:
  struct Queue {
    SweepQueue<ColdRequest> waiting;
    bool asking = false;
    std::optional<JobId> lease;
    std::vector<Slot> part;  // The lease's disks, unless it has all.
    size_t lanes = 0;
    size_t serving = 0;
    bool yielding = false;
  };

  void Enqueue(const ColdRequest& cold) {
    const ColdAccess& access = cold.access;
    queues_[access.site].waiting.Push(access.blob, {access.offset, access.bytes}, round_bytes_,
                                      Instant(cold.request.time), cold);
  }

  void Proceed(size_t site) {
    Queue& queue = queues_[site];
    if (queue.lease) {
      while (!queue.yielding && queue.serving < queue.lanes && !queue.waiting.empty())
        ServeNext(site);
      if (queue.serving > 0) return;
      world_.disks.Release(*queue.lease);
      queue.lease.reset();
    }
    if (queue.waiting.empty() || queue.asking) return;
    if (TryPart(site)) return Proceed(site);
    JobRequest job = world_.JobFor(site, 0);
    job.since = queue.waiting.oldest();
    queue.asking = true;
    world_.disks.Acquire(std::move(job), [this, site](JobId lease) {
      Begin(queues_[site], lease, {}, world_.cold.sites()[site].slots.size());
      Proceed(site);
    });
  }

  void Begin(Queue& queue, JobId lease, std::vector<Slot> part, size_t disks) const {
    queue.lease = lease;
    queue.part = std::move(part);
    queue.lanes = ReadWorkers(world_.config, disks);
    queue.asking = queue.yielding = false;
  }

  // In a low gear, the disks that spin serve the reads.
  bool TryPart(size_t site) {
    const std::vector<Slot>& all = world_.cold.sites()[site].slots;
    if (!world_.config.pool.tiered()) return false;
    const std::vector<Slot> part = world_.disks.AwakeAmong(all);
    const auto& waiting = queues_[site].waiting.entries();
    const auto is_served = [&](const auto& entry) { return Covers(part, entry.second); };
    if (part.size() == all.size() || !std::all_of(waiting.begin(), waiting.end(), is_served))
      return false;
    const std::optional<JobId> lease = world_.disks.Borrow(part, true);
    if (lease) Begin(queues_[site], *lease, part, part.size());
    return lease.has_value();
  }

  bool Covers(const std::vector<Slot>& part, const ColdRequest& cold) const {
    const Stripe& stripe = world_.cold.StripeOf(cold.access.site, cold.access.blob);
    const auto is_in_part = [&](Slot slot) { return std::ranges::count(part, slot) > 0; };
    return !cold.request.write && std::ranges::count_if(stripe.slots, is_in_part) >= stripe.data;
  }

  void ServeNext(size_t site) {
    Queue& queue = queues_[site];
    const auto next = queue.waiting.Pop([](BlobId) { return false; });
    if (!next) return;
    const ColdRequest& request = next->second;
    if (!queue.part.empty() && !Covers(queue.part, request)) {
      queue.yielding = true;
      return Enqueue(request);
    }
    ++queue.serving;
    world_.timeline.At(serve_(request), [this, site] { Served(site); });
  }

  void Served(size_t site) {
    Queue& queue = queues_[site];
    --queue.serving;
    if (queue.lease && world_.disks.ShouldYield(*queue.lease)) queue.yielding = true;
    Proceed(site);
  }

  World& world_;
  const Serve serve_;
  const uint64_t round_bytes_;
  std::vector<Queue> queues_;  // By site.
};

}  // namespace

std::unique_ptr<Server> MakeGroupServer(World& world, Server::Serve serve, bool in_disk_order) {
  return std::make_unique<GroupServer>(world, std::move(serve), in_disk_order);
}

}  // namespace archivefs::sim
