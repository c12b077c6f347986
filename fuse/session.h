// One mount of a pool: the connection to the kernel, and the threads that serve it.
#pragma once

#include <sys/types.h>

#include <atomic>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "control/mount_hooks.h"
#include "fuse/event.h"
#include "fuse/handlers.h"
#include "fuse/request_loop.h"

namespace archivefs {

class Session {
 public:
  // Returns once the mount has answered a request. `ended` is raised when it is unmounted.
  static Result<std::unique_ptr<Session>> Mount(Pool& pool, const Path& mount_point,
                                                const std::vector<std::string>& options,
                                                const Event& ended);

  // Stops and unmounts. The pool must be closed by then if it could have parked a read.
  ~Session();

  // They work for as long as the session lasts.
  MountHooks hooks();

  // Takes no more requests, and fails the writes that wait. On return nothing more is changed or
  // acknowledged. Waits for no data disk.
  void Stop();

  // Even if files are open. Their requests fail from then on.
  void Unmount();

 private:
  explicit Session(Path mount_point) : mount_point_(std::move(mount_point)) {}

  Status Connect(const std::vector<std::string>& options);
  bool IsConnected() const;
  void RaiseReadAhead() const;

  const Path mount_point_;
  std::unique_ptr<fuse_session, void (*)(fuse_session*)> session_{nullptr, fuse_session_destroy};
  std::optional<dev_t> device_;  // While mounted.
  std::atomic<bool> serving_ = true;
  std::unique_ptr<FileSystem> fs_;
  FileSystem* user_data_ = nullptr;  // libfuse wants its address before fs_ can be made.
  std::unique_ptr<RequestLoop> loop_;
};

}  // namespace archivefs
