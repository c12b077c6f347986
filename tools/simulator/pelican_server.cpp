// Orders requests as in section 2.2.3 of the Pelican paper. The scheduler sees only one request of
// each class at a time, so it just starts the disks and gives a rebuild its share of the time.
#include <algorithm>
#include <deque>
#include <list>
#include <map>
#include <optional>
#include <utility>

#include "simulator/servers.h"

namespace archivefs::sim {
namespace {

class PelicanServer final : public Server {
 public:
  PelicanServer(ModelPool& pool, Serve serve, uint64_t reorder_bytes)
      : pool_(pool), serve_(std::move(serve)), reorder_bytes_(reorder_bytes) {}

  void Submit(const ColdRequest& request) override {
    ClassQueue& queue = queues_[pool_.cold.units()[request.access.unit].class_id];
    const bool idle = queue.empty();
    if (!TryJoin(queue, request)) queue.push_back({request.access.unit, {request}});
    if (idle) LeaseForFirst(queue);
  }

 private:
  // Consecutive requests in the queue that are for the same group.
  struct Run {
    size_t unit = 0;
    std::list<ColdRequest> requests;
    uint64_t overtaken = 0;  // The bytes of later requests that have passed the first of these.
  };
  using ClassQueue = std::deque<Run>;  // Its first request is being served.

  bool TryJoin(ClassQueue& queue, const ColdRequest& request) const {
    const uint64_t size = request.request.range.length;
    const auto last =
        std::ranges::find(queue.rbegin(), queue.rend(), request.access.unit, &Run::unit);
    const auto can_wait = [&](const Run& run) { return run.overtaken + size <= reorder_bytes_; };
    if (last == queue.rend() || !std::all_of(queue.rbegin(), last, can_wait)) return false;
    std::for_each(queue.rbegin(), last, [&](Run& run) { run.overtaken += size; });
    last->requests.push_back(request);
    return true;
  }

  void LeaseForFirst(ClassQueue& queue) {
    pool_.disks.Acquire(pool_.JobFor(queue.front().unit, 0),
                        [this, &queue](JobId lease) { ServeFirst(queue, lease); });
  }

  void ServeFirst(ClassQueue& queue, JobId lease) {
    pool_.timeline.At(serve_(queue.front().requests.front()), [this, &queue, lease] {
      queue.front().requests.pop_front();
      if (queue.front().requests.empty()) {
        queue.pop_front();
      } else if (!pool_.disks.ShouldYield(lease)) {
        return ServeFirst(queue, lease);
      }
      // The next lease is requested before this one is released. Otherwise the scheduler would see
      // an idle class, and give the turn to a rebuild.
      if (!queue.empty()) LeaseForFirst(queue);
      pool_.disks.Release(lease);
    });
  }

  ModelPool& pool_;
  const Serve serve_;
  const uint64_t reorder_bytes_;
  std::map<uint32_t, ClassQueue> queues_;  // By class.
};

}  // namespace

std::unique_ptr<Server> MakePelicanServer(ModelPool& pool, Server::Serve serve,
                                          uint64_t reorder_bytes) {
  return std::make_unique<PelicanServer>(pool, std::move(serve), reorder_bytes);
}

}  // namespace archivefs::sim
