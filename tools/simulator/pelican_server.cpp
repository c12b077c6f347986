// The order of section 2.2.3 of the Pelican paper. The scheduler, which sees one request of a class
// at a time, is left with starting the disks and with the share of a rebuild.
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
  PelicanServer(World& world, Serve serve, uint64_t reorder_bytes)
      : world_(world), serve_(std::move(serve)), reorder_bytes_(reorder_bytes) {}

  void Submit(const ColdRequest& request) override {
    Line& line = lines_[world_.cold.sites()[request.access.site].class_id];
    const bool idle = line.empty();
    if (!TryJoin(line, request)) line.push_back({request.access.site, {request}});
    if (idle) AskForFirst(line);
  }

 private:
  // Neighbours in the queue that are for one group. The first has been overtaken the most.
  struct Run {
    size_t site = 0;
    std::list<ColdRequest> requests;
    uint64_t overtaken = 0;
  };
  using Line = std::deque<Run>;  // Its first request is being served.

  bool TryJoin(Line& line, const ColdRequest& request) const {
    const uint64_t size = request.request.range.length;
    const auto last =
        std::ranges::find(line.rbegin(), line.rend(), request.access.site, &Run::site);
    const auto can_wait = [&](const Run& run) { return run.overtaken + size <= reorder_bytes_; };
    if (last == line.rend() || !std::all_of(line.rbegin(), last, can_wait)) return false;
    std::for_each(line.rbegin(), last, [&](Run& run) { run.overtaken += size; });
    last->requests.push_back(request);
    return true;
  }

  void AskForFirst(Line& line) {
    world_.disks.Acquire(world_.JobFor(line.front().site, 0),
                         [this, &line](JobId lease) { ServeFirst(line, lease); });
  }

  void ServeFirst(Line& line, JobId lease) {
    world_.timeline.At(serve_(line.front().requests.front()), [this, &line, lease] {
      line.front().requests.pop_front();
      if (line.front().requests.empty()) {
        line.pop_front();
      } else if (!world_.disks.ShouldYield(lease)) {
        return ServeFirst(line, lease);
      }
      // In this order, so that a rebuild does not take the class for idle.
      if (!line.empty()) AskForFirst(line);
      world_.disks.Release(lease);
    });
  }

  World& world_;
  const Serve serve_;
  const uint64_t reorder_bytes_;
  std::map<uint32_t, Line> lines_;  // By class.
};

}  // namespace

std::unique_ptr<Server> MakePelicanServer(World& world, Server::Serve serve,
                                          uint64_t reorder_bytes) {
  return std::make_unique<PelicanServer>(world, std::move(serve), reorder_bytes);
}

}  // namespace archivefs::sim
