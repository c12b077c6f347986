#pragma once

#include <condition_variable>
#include <functional>
#include <memory>
#include <vector>

#include "base/descriptor.h"
#include "base/env.h"
#include "base/mutex.h"

namespace archivefs {

// The daemon's listening sockets: one in each cache directory, and that of the mount. Thread-safe,
// but calls of ListenIn must not overlap each other.
class Listeners {
 public:
  struct Listener {
    Path directory;  // Empty for the socket of the mount.
    Descriptor socket;
  };
  using List = std::vector<std::shared_ptr<const Listener>>;

  // `on_change` must make the thread that polls call Current again.
  explicit Listeners(std::function<void()> on_change) : on_change_(std::move(on_change)) {}

  // Listens in these directories, and closes the other sockets, each of which keeps its file system
  // from being unmounted. Fails, and changes nothing, if it can listen in none.
  Status ListenIn(const std::vector<Path>& directories);

  // Adds a socket that is in no directory. Call it before polling starts.
  void Keep(Descriptor socket);

  // The sockets to poll. The caller has let go of the list that it got before.
  List Current();

  // Closes the sockets for good, and removes their files from `directories`.
  void Close(const std::vector<Path>& directories);

 private:
  const std::function<void()> on_change_;
  Mutex mutex_;
  std::condition_variable taken_;
  List listeners_ GUARDED_BY(mutex_);
  bool is_polling_current_ GUARDED_BY(mutex_) = true;
  bool is_closed_ GUARDED_BY(mutex_) = false;
};

}  // namespace archivefs
