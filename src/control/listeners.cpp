#include "control/listeners.h"

#include <algorithm>
#include <tuple>
#include <utility>

#include "base/log.h"
#include "base/mirror_call.h"
#include "control/socket.h"

namespace archivefs {

Status Listeners::ListenIn(const std::vector<Path>& directories) {
  Error failure{Code::kUnavailable, "no cache directory can hold the control socket"};
  MutexLock lock(mutex_);
  if (is_closed_) return Fail(Code::kCancelled, "the daemon is stopping");
  List before = listeners_;
  lock.unlock();

  List after;
  for (const Path& directory : directories) {
    const auto old = std::ranges::find(before, directory, &Listener::directory);
    // A directory that was refilled has lost the file of its socket.
    const auto has_file = [directory] { return Env::Posix().Stat(ControlSocketPath(directory)); };
    if (old != before.end() &&
        !CallInMirror(directories, directory, kMirrorLookupTimeout, has_file).Is(Code::kNotFound)) {
      after.push_back(*old);
      continue;
    }
    Result<Descriptor> socket =
        CallInMirror(directories, directory, kMirrorChangeTimeout,
                     [directory] { return archivefs::ListenIn(directory); });
    if (socket) {
      after.push_back(std::make_shared<const Listener>(Listener{directory, std::move(*socket)}));
    } else {
      failure = socket.error();
      LogWarning("{}", failure.message);
    }
  }
  if (after.empty()) return Fail(failure);
  for (const auto& listener : before) {
    if (listener->directory.empty()) after.push_back(listener);
  }

  lock.lock();
  if (is_closed_) return Fail(Code::kCancelled, "the daemon is stopping");
  listeners_ = std::move(after);
  is_polling_current_ = before.empty();  // Polling starts after the first call.
  on_change_();
  while (!is_polling_current_ && !is_closed_) taken_.wait(lock);
  lock.unlock();  // The old sockets are closed here, and not by the thread that polls.
  return {};
}

void Listeners::Keep(Descriptor socket) {
  const MutexLock lock(mutex_);
  listeners_.push_back(std::make_shared<const Listener>(Listener{{}, std::move(socket)}));
}

Listeners::List Listeners::Current() {
  const MutexLock lock(mutex_);
  is_polling_current_ = true;
  taken_.notify_all();
  return listeners_;
}

void Listeners::Close(const std::vector<Path>& directories) {
  for (const Path& directory : directories) {
    std::ignore = CallInMirror(directories, directory, kMirrorLookupTimeout, [directory] {
      return RemoveIfPresent(Env::Posix(), ControlSocketPath(directory));
    });
  }
  const MutexLock lock(mutex_);
  is_closed_ = true;
  listeners_.clear();
  taken_.notify_all();
}

}  // namespace archivefs
