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
#include "fuse/abort_guard.h"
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

  // The hooks are valid for as long as the session exists.
  MountHooks hooks();

  // Takes no more requests, and fails the writes that wait. On return nothing more is changed or
  // acknowledged. Waits for no data disk.
  void Stop();

  // Unmounts even if files are open. Their requests fail from then on.
  void Unmount();

 private:
  explicit Session(Path mount_point) : mount_point_(std::move(mount_point)) {}

  Status Connect(const std::vector<std::string>& options);
  bool IsConnected() const;
  void RaiseReadAhead() const;
  void StartGuard();

  const Path mount_point_;
  std::unique_ptr<fuse_session, void (*)(fuse_session*)> session_{nullptr, fuse_session_destroy};
  std::optional<dev_t> device_;  // While mounted.
  std::atomic<bool> serving_ = true;
  std::unique_ptr<AbortGuard> guard_;  // It must outlive the threads of fs_.
  std::unique_ptr<FileSystem> fs_;
  // Points to *fs_. libfuse is given this member's address, because fs_ cannot be made until the
  // FUSE session exists.
  FileSystem* user_data_ = nullptr;
  std::unique_ptr<RequestLoop> loop_;
};

}  // namespace archivefs
