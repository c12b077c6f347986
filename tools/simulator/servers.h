// The queues of requests that need the disks: one kind for each Queueing.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>

#include "simulator/model_pool.h"
#include "simulator/policy.h"

namespace archivefs::sim {

struct ColdRequest {
  Request request;
  ColdAccess access;
};

class Server {
 public:
  // Starts the transfer of a request whose disks spin, and returns when it will end.
  using Serve = std::function<Instant(const ColdRequest&)>;

  virtual ~Server() = default;
  virtual void Submit(const ColdRequest& request) = 0;
};

// Models the daemon's ColdReadQueue. Reads go in order of arrival unless `in_disk_order`.
std::unique_ptr<Server> MakeGroupServer(ModelPool& pool, Server::Serve serve, bool in_disk_order);

// Gives each request to the scheduler as a job of its own.
std::unique_ptr<Server> MakeJobServer(ModelPool& pool, Server::Serve serve);

// Uses the Pelican paper's queue. No request is overtaken by more than `reorder_bytes` of later
// ones.
std::unique_ptr<Server> MakePelicanServer(ModelPool& pool, Server::Serve serve,
                                          uint64_t reorder_bytes);

}  // namespace archivefs::sim
