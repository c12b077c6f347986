// The queues of requests that need the disks: one kind for each Queueing.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>

#include "simulator/policy.h"
#include "simulator/world.h"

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

// The model of the daemon's Recaller. Reads go in order of arrival unless `in_disk_order`.
std::unique_ptr<Server> MakeGroupServer(World& world, Server::Serve serve, bool in_disk_order);

std::unique_ptr<Server> MakeJobServer(World& world, Server::Serve serve);

// No request is overtaken by more than `reorder_bytes` of later ones.
std::unique_ptr<Server> MakePelicanServer(World& world, Server::Serve serve,
                                          uint64_t reorder_bytes);

}  // namespace archivefs::sim
