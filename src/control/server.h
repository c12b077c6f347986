// The daemon's end of the control socket.
#pragma once

#include <memory>

#include "control/mount_hooks.h"
#include "pool/pool.h"

namespace archivefs {

// Serves the pool's owner and root, each client on a thread of its own. Uses no CPU when idle.
class ControlServer {
 public:
  // Listens on the socket of the mount, and in each healthy cache directory. Fails only if it can
  // in none of those directories. Call it once the
  // pool is mounted.
  static Result<std::unique_ptr<ControlServer>> Start(Pool& pool, MountHooks hooks);

  // Stops, and waits for running verbs, which a hung disk can make endless. The pool, and whatever
  // the hooks use, must last until then.
  virtual ~ControlServer() = default;

  // Removes the sockets and cancels running verbs. Gives them half a second to answer their
  // clients, and does not wait for one that hangs. Call it before Pool::Close.
  virtual void Stop() = 0;
};

}  // namespace archivefs
