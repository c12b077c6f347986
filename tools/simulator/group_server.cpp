// Follows src/pool/recaller.cpp: a group asks for one lease, without saying how much work it has,
// and serves its queue until that is empty or the scheduler asks it to yield.
#include <map>
#include <optional>
#include <utility>
#include <vector>

#include "simulator/servers.h"

namespace archivefs::sim {
namespace {

class GroupServer final : public Server {
 public:
  GroupServer(World& world, Serve serve, size_t streams, bool in_disk_order)
      : world_(world),
        serve_(std::move(serve)),
        streams_(streams),
        in_disk_order_(in_disk_order),
        queues_(world.cold.sites().size()) {}

  void Submit(const ColdRequest& request) override {
    const ColdAccess& access = request.access;
    const Position position =
        in_disk_order_ ? Position(access.blob, access.offset) : Position(BlobId{}, ++arrivals_);
    queues_[access.site].waiting.emplace(position, request);
    Proceed(access.site);
  }

 private:
  using Position = std::pair<BlobId, uint64_t>;

  struct Queue {
    std::multimap<Position, ColdRequest> waiting;
    Position head;
    bool asking = false;
    std::optional<JobId> lease;
    size_t serving = 0;
    bool yielding = false;
  };

  void Proceed(size_t site) {
    Queue& queue = queues_[site];
    if (queue.lease) {
      while (!queue.yielding && queue.serving < streams_ && !queue.waiting.empty()) ServeNext(site);
      if (queue.serving > 0) return;
      world_.disks.Release(*queue.lease);
      queue.lease.reset();
    }
    if (queue.waiting.empty() || std::exchange(queue.asking, true)) return;
    world_.disks.Acquire(world_.JobFor(site, 0), [this, site, &queue](JobId lease) {
      queue.lease = lease;
      queue.asking = queue.yielding = false;
      Proceed(site);
    });
  }

  void ServeNext(size_t site) {
    Queue& queue = queues_[site];
    auto next = queue.waiting.upper_bound(queue.head);
    if (next == queue.waiting.end()) next = queue.waiting.begin();
    queue.head = next->first;
    ++queue.serving;
    world_.timeline.At(serve_(queue.waiting.extract(next).mapped()),
                       [this, site] { Served(site); });
  }

  void Served(size_t site) {
    Queue& queue = queues_[site];
    --queue.serving;
    if (queue.lease && world_.disks.ShouldYield(*queue.lease)) queue.yielding = true;
    Proceed(site);
  }

  World& world_;
  const Serve serve_;
  const size_t streams_;
  const bool in_disk_order_;
  std::vector<Queue> queues_;  // By site.
  uint64_t arrivals_ = 0;
};

}  // namespace

std::unique_ptr<Server> MakeGroupServer(World& world, Server::Serve serve, size_t streams,
                                        bool in_disk_order) {
  return std::make_unique<GroupServer>(world, std::move(serve), streams, in_disk_order);
}

}  // namespace archivefs::sim
