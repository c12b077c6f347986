// Takes each request to the cache, the log or the disks, and keeps the score.
#pragma once

#include <cstdint>
#include <deque>
#include <map>
#include <memory>

#include "simulator/log_keeper.h"
#include "simulator/policy.h"
#include "simulator/servers.h"
#include "simulator/simulation.h"
#include "simulator/waits.h"
#include "simulator/world.h"

namespace archivefs::sim {

class FrontDesk {
 public:
  FrontDesk(World& world, const Policy& policy, size_t queue_depth);
  FrontDesk(const FrontDesk&) = delete;
  FrontDesk& operator=(const FrontDesk&) = delete;

  // At the request's time.
  void Take(const Request& request);

  // Whether any request is under way and can end.
  bool busy() const;

  // Fills in what concerns requests.
  Outcome Score() const;

 private:
  struct Writing {
    Request request;
    uint64_t logged = 0;
    Instant first_byte = kNever;
  };

  std::unique_ptr<Server> MakeServer();
  bool Admit(size_t& queued);
  size_t& QueuedFor(size_t site) { return queued_[world_.cold.sites()[site].class_id]; }
  Instant Serve(const ColdRequest& cold);
  Channels::Transfer UseDisks(const ColdAccess& access, bool write);
  void FeedLog();
  void EndAt(Instant end, const Request& request, Instant first_byte, size_t& queued);

  World& world_;
  const Policy policy_;
  const size_t queue_depth_;
  const std::unique_ptr<Server> server_;
  LogKeeper keeper_;

  std::map<uint32_t, size_t> queued_;  // By class.
  size_t queued_hits_ = 0;
  size_t queued_writes_ = 0;
  std::deque<Writing> writers_;  // Waiting for room in the log.

  Outcome score_;
  Waits read_waits_;
  Waits write_waits_;
};

}  // namespace archivefs::sim
