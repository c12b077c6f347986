#include "control/socket.h"

#include <fcntl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include <cerrno>
#include <fstream>
#include "base/crc32c.h"

namespace archivefs {
namespace {

constexpr const char* kSocketName = "control.sock";

struct SocketAddress {
  sockaddr_un name{.sun_family = AF_UNIX};
  Descriptor directory;  // Keeps `name` valid.

  const sockaddr* get() const { return reinterpret_cast<const sockaddr*>(&name); }
};

// Reads errno before anything can change it.
Failure SocketFailure(const char* action, const Path& cache_directory) {
  const int posix = errno;
  return SystemError(
      fmt::format("cannot {} {}", action, ControlSocketPath(cache_directory).string()), posix);
}

Result<SocketAddress> AddressIn(const Path& cache_directory) {
  SocketAddress address;
  std::string path = ControlSocketPath(cache_directory).string();
  if (path.size() >= sizeof address.name.sun_path) {
    address.directory = Descriptor(open(cache_directory.c_str(), O_PATH | O_CLOEXEC));
    if (!address.directory.valid()) return SocketFailure("reach", cache_directory);
    path = fmt::format("/proc/self/fd/{}/{}", address.directory.get(), kSocketName);
  }
  path.copy(address.name.sun_path, path.size());
  return address;
}

// No two mounts have the same device number at once.
SocketAddress AddressOfMount(const MountEntry& mount) {
  SocketAddress address;
  const std::string name =
      fmt::format("archivefs/{}/{:08x}", mount.number, Crc32c(AsBytes(mount.source)));
  name.copy(address.name.sun_path + 1, sizeof address.name.sun_path - 1);
  return address;
}

Descriptor NewSocket() {
  return Descriptor(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
}

}  // namespace

Path ControlSocketPath(const Path& cache_directory) { return cache_directory / kSocketName; }

Result<Descriptor> ListenIn(const Path& cache_directory) {
  const SocketAddress address = TRY(AddressIn(cache_directory));
  TRY(RemoveIfPresent(Env::Posix(), ControlSocketPath(cache_directory)));
  Descriptor listener = NewSocket();
  // The file takes its mode from the socket, so it is never open to others, even briefly.
  if (!listener.valid() || fchmod(listener.get(), 0600) != 0 ||
      bind(listener.get(), address.get(), sizeof address.name) != 0 ||
      listen(listener.get(), SOMAXCONN) != 0) {
    return SocketFailure("listen on", cache_directory);
  }
  return listener;
}

Result<Descriptor> ConnectIn(const Path& cache_directory) {
  const SocketAddress address = TRY(AddressIn(cache_directory));
  Descriptor connection = NewSocket();
  if (connection.valid() && connect(connection.get(), address.get(), sizeof address.name) == 0) {
    return connection;
  }
  if (errno == EAGAIN) return Fail(Code::kBusy, "the daemon accepts no connections");
  if (errno == ECONNREFUSED) errno = ENOENT;  // The socket of a daemon that has died.
  return SocketFailure("connect to", cache_directory);
}

Result<Descriptor> ListenForMount(const MountEntry& mount) {
  const SocketAddress address = AddressOfMount(mount);
  Descriptor listener = NewSocket();
  if (!listener.valid() || bind(listener.get(), address.get(), sizeof address.name) != 0 ||
      listen(listener.get(), SOMAXCONN) != 0) {
    return SystemError("cannot listen on the socket of the mount", errno);
  }
  return listener;
}

Result<Descriptor> ConnectToMount(const MountEntry& mount) {
  const SocketAddress address = AddressOfMount(mount);
  Descriptor connection = NewSocket();
  if (connection.valid() && connect(connection.get(), address.get(), sizeof address.name) == 0) {
    const std::string owner = fmt::format(",user_id={},", TRY(PeerOf(connection.get())).uid);
    if ((mount.options + ",").find(owner) != std::string::npos) return connection;
  }
  return Fail(Code::kNotFound, "no daemon is running");
}

Result<Peer> PeerOf(int socket) {
  ucred credentials{};
  socklen_t size = sizeof credentials;
  if (getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &credentials, &size) != 0) {
    return SystemError("cannot tell who is calling", errno);
  }
  return Peer{credentials.pid, credentials.uid};
}

std::string ProgramOf(pid_t pid) {
  std::ifstream file(fmt::format("/proc/{}/comm", pid));
  std::string name;
  getline(file, name);
  return name;
}

}  // namespace archivefs
