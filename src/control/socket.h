// The control socket of a cache directory. The directory's path may have any length.
#pragma once

#include <sys/types.h>

#include <string>

#include "base/descriptor.h"
#include "base/env.h"
#include "base/mount_table.h"

namespace archivefs {

Path ControlSocketPath(const Path& cache_directory);

// Replaces a socket that a crash left, so the caller must have the pool open. Only the owner may
// connect.
Result<Descriptor> ListenIn(const Path& cache_directory);

// Never waits. kNotFound if nobody listens, and kBusy if the listener's backlog is full.
Result<Descriptor> ConnectIn(const Path& cache_directory);

// A daemon also listens on an abstract socket that is named after its mount, so that clients can
// find it whatever has become of the configuration file. Anybody can take such a name, so
// ConnectToMount fails with kNotFound unless the listener is the user who made the mount.
Result<Descriptor> ListenForMount(const MountEntry& mount);
Result<Descriptor> ConnectToMount(const MountEntry& mount);

struct Peer {
  pid_t pid = 0;
  uid_t uid = 0;
};

// The process at the other end, as the kernel vouches for it.
Result<Peer> PeerOf(int socket);

// The name of a process's program. Empty if it cannot be seen.
std::string ProgramOf(pid_t pid);

}  // namespace archivefs
