// Sends each request to the cache, the log or the disks, and records how long it waited.
#pragma once

#include <cstdint>
#include <deque>
#include <map>
#include <memory>

#include "simulator/destage_driver.h"
#include "simulator/model_pool.h"
#include "simulator/outcome.h"
#include "simulator/policy.h"
#include "simulator/servers.h"
#include "simulator/waits.h"

namespace archivefs::sim {

class Dispatcher {
 public:
  Dispatcher(ModelPool& pool, const Policy& policy, size_t queue_depth);
  Dispatcher(const Dispatcher&) = delete;
  Dispatcher& operator=(const Dispatcher&) = delete;

  // Call this when the timeline has reached the request's time.
  void Dispatch(const Request& request);

  // Returns whether any request is under way, not counting writes that a full pool blocks for ever.
  bool busy() const;

  // Returns an Outcome in which only the figures about requests are filled in.
  Outcome Score() const;

 private:
  struct PendingWrite {
    Request request;
    uint64_t logged = 0;
    Instant first_byte = kNever;
  };

  std::unique_ptr<Server> MakeServer();
  bool Admit(size_t& queued);
  size_t& QueuedFor(size_t unit) { return queued_[pool_.cold.units()[unit].class_id]; }
  Instant Serve(const ColdRequest& cold);
  Channels::Transfer UseDisks(const ColdAccess& access, bool write);
  void AppendWaitingWrites();
  void EndAt(Instant end, const Request& request, Instant first_byte, size_t& queued);

  ModelPool& pool_;
  const Policy policy_;
  const size_t queue_depth_;
  const std::unique_ptr<Server> server_;
  DestageDriver destage_;

  std::map<uint32_t, size_t> queued_;  // By class.
  size_t queued_hits_ = 0;
  size_t queued_writes_ = 0;
  std::deque<PendingWrite> writers_;  // Writes that wait for room in the log.

  Outcome outcome_;
  Waits read_waits_;
  Waits write_waits_;
};

}  // namespace archivefs::sim
