// Each request is a job of its own, so the scheduler sees how much work there is and orders it.
#include <list>
#include <utility>
#include <vector>

#include "simulator/servers.h"

namespace archivefs::sim {
namespace {

class JobServer final : public Server {
 public:
  JobServer(World& world, Serve serve)
      : world_(world), serve_(std::move(serve)), queues_(world.cold.sites().size()) {}

  void Submit(const ColdRequest& request) override {
    world_.disks.Acquire(world_.JobFor(request.access.site, request.access.bytes),
                         [this, request](JobId lease) {
                           queues_[request.access.site].granted.emplace_back(lease, request);
                           Proceed(request.access.site);
                         });
  }

 private:
  struct Queue {
    std::list<std::pair<JobId, ColdRequest>> granted;
    size_t serving = 0;
  };

  void Proceed(size_t site) {
    Queue& queue = queues_[site];
    for (; queue.serving == 0 && !queue.granted.empty(); queue.granted.pop_front()) {
      ++queue.serving;
      const JobId lease = queue.granted.front().first;
      world_.timeline.At(serve_(queue.granted.front().second), [this, site, lease] {
        --queues_[site].serving;
        world_.disks.Release(lease);
        Proceed(site);
      });
    }
  }

  World& world_;
  const Serve serve_;
  std::vector<Queue> queues_;  // By site.
};

}  // namespace

std::unique_ptr<Server> MakeJobServer(World& world, Server::Serve serve) {
  return std::make_unique<JobServer>(world, std::move(serve));
}

}  // namespace archivefs::sim
