// The daemon's side of one connection, from the greeting to the result.
#pragma once

#include <stop_token>

#include "control/channel.h"
#include "control/mount_hooks.h"
#include "control/socket.h"
#include "pool/pool.h"

namespace archivefs {

// `stop` cancels the verb, or the wait for one.
void ServeConnection(Channel& channel, const Peer& peer, Pool& pool, const MountHooks& hooks,
                     const std::stop_token& stop);

// Ignores a failure to send.
void SendError(Channel& channel, const Error& error);

}  // namespace archivefs
