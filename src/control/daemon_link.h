// The client's side of one connection.
#pragma once

#include <string_view>

#include "base/mount_table.h"
#include "config/config.h"
#include "control/channel.h"
#include "pool/runtime/op_context.h"

namespace archivefs {

class DaemonLink {
 public:
  // Tries the mounts of `config.file`, and then each cache directory. kNotFound if no daemon
  // listens. kBusy if one does but cannot serve now: it is stopping, or has too many clients.
  static Result<DaemonLink> Connect(const Config& config, const std::stop_token& stop);
  // Tries only the daemon of this mount.
  static Result<DaemonLink> Connect(const MountEntry& mount, const std::stop_token& stop);

  const Path& mount_point() const { return mount_point_; }
  int pid() const { return pid_; }

  // Runs a verb in the daemon, and passes its progress on to `op`. It waits for as long as the verb
  // takes. Call it only once.
  Result<Json> Call(std::string_view verb, const Json& arguments, const OpContext& op);

 private:
  explicit DaemonLink(Descriptor socket) : channel_(std::move(socket)) {}

  static Result<DaemonLink> Greeted(Descriptor socket, const std::stop_token& stop);
  Status ReadGreeting(const std::stop_token& stop);

  Channel channel_;
  Path mount_point_;
  int pid_ = 0;
};

}  // namespace archivefs
