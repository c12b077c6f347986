#include "watcher.h"

#include <sys/inotify.h>

#include <array>
#include <boost/filesystem/directory.hpp>
#include <boost/filesystem/operations.hpp>

#include "base/check.h"

namespace archivefs {

TreeWatcher::TreeWatcher(const std::vector<Path>& trees, uint32_t inotify_events)
    : inotify_(inotify_init1(IN_NONBLOCK | IN_CLOEXEC)) {
  std::vector<Path> directories = trees;
  for (const Path& tree : trees) {
    for (const auto& entry : boost::filesystem::recursive_directory_iterator(tree)) {
      if (is_directory(entry.symlink_status())) directories.push_back(entry.path());
    }
  }
  for (const Path& directory : directories) {
    const int watch = inotify_add_watch(inotify_.get(), directory.c_str(), inotify_events);
    CHECK(watch >= 0);
    directories_[watch] = directory;
  }
}

std::vector<std::string> TreeWatcher::Touched() {
  std::vector<std::string> paths;
  alignas(inotify_event) std::array<char, 16 * kKiB> events{};
  for (ssize_t size = 0; (size = read(inotify_.get(), events.data(), events.size())) > 0;) {
    for (const char* at = events.data(); at < events.data() + size;) {
      const auto* event = reinterpret_cast<const inotify_event*>(at);
      paths.push_back((directories_[event->wd] / (event->len > 0 ? event->name : "")).string());
      at += sizeof(inotify_event) + event->len;
    }
  }
  return paths;
}

}  // namespace archivefs
