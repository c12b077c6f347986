// The control protocol: JSON objects, one on each line, over a Unix stream socket.
//
//   daemon  {"protocol": 1, "mounted": true, "mount_point": "/archive", "pid": 712}
//   client  {"protocol": 1, "verb": "evict", "arguments": {"paths": ["photos"]}}
//   daemon  {"progress": {"step": "evicting", "done": 0, "total": 9}}    any number of these
//   daemon  {"result": {...}}
//
// In place of its first or last message the daemon may send {"error": {"code", "message"}}. A
// connection carries one verb, and closing it cancels that verb. New fields need no new version.
#pragma once

#include <cstddef>

#include "base/bytes.h"
#include "base/clock.h"

namespace archivefs {

inline constexpr int kProtocolVersion = 1;

inline constexpr size_t kMaxRequestBytes = 4 * kMiB;  // More than a command line holds.
inline constexpr size_t kMaxReplyBytes = 256 * kMiB;
inline constexpr size_t kMaxJsonDepth = 16;
inline constexpr size_t kMaxClients = 64;

// How long either end waits for the other to send or take a message that is due.
inline constexpr Duration kMessageTimeout = 10s;

}  // namespace archivefs
