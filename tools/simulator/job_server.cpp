// Each request is a job of its own, so the scheduler sees how much work there is and orders it.
#include <list>
#include <utility>
#include <vector>

#include "simulator/servers.h"

namespace archivefs::sim {
namespace {

class JobServer final : public Server {
 public:
  JobServer(ModelPool& pool, Serve serve)
      : pool_(pool), serve_(std::move(serve)), queues_(pool.cold.units().size()) {}

  void Submit(const ColdRequest& request) override {
    pool_.disks.Acquire(pool_.JobFor(request.access.unit, request.access.bytes),
                        [this, request](JobId lease) {
                          queues_[request.access.unit].granted.emplace_back(lease, request);
                          Proceed(request.access.unit);
                        });
  }

 private:
  struct Queue {
    std::list<std::pair<JobId, ColdRequest>> granted;
    size_t serving = 0;
  };

  void Proceed(size_t unit) {
    Queue& queue = queues_[unit];
    for (; queue.serving == 0 && !queue.granted.empty(); queue.granted.pop_front()) {
      ++queue.serving;
      const JobId lease = queue.granted.front().first;
      pool_.timeline.At(serve_(queue.granted.front().second), [this, unit, lease] {
        --queues_[unit].serving;
        pool_.disks.Release(lease);
        Proceed(unit);
      });
    }
  }

  ModelPool& pool_;
  const Serve serve_;
  std::vector<Queue> queues_;  // By wake unit.
};

}  // namespace

std::unique_ptr<Server> MakeJobServer(ModelPool& pool, Server::Serve serve) {
  return std::make_unique<JobServer>(pool, std::move(serve));
}

}  // namespace archivefs::sim
