#include "pool/recovery/watched_caches.h"

#include <string>
#include <utility>
#include <vector>

#include "base/deadline_env.h"
#include "config/paths.h"

namespace archivefs {
namespace {

class WatchedCaches final : public Env {
 public:
  WatchedCaches(const Platform& platform, std::span<const Path> directories, Duration timeout)
      : base_(*platform.env) {
    for (const Path& directory : directories) {
      auto watch = std::make_shared<DeviceWatch>(*platform.clock, *platform.device_executor,
                                                 DeviceWatch::Options{"its disk", timeout});
      envs_.emplace_back(directory, MakeDeadlineEnv(base_, std::move(watch)));
    }
  }

  Result<std::unique_ptr<File>> Open(const Path& path, OpenMode mode) override {
    return Of(path).Open(path, mode);
  }
  Status Remove(const Path& path) override { return Of(path).Remove(path); }
  Status Rename(const Path& from, const Path& to) override { return Of(to).Rename(from, to); }
  Status MakeDirectory(const Path& path) override { return Of(path).MakeDirectory(path); }
  Status SyncDirectory(const Path& path) override { return Of(path).SyncDirectory(path); }
  Result<std::vector<std::string>> List(const Path& path) override { return Of(path).List(path); }
  Result<FileInfo> Stat(const Path& path) override { return Of(path).Stat(path); }
  Result<SpaceInfo> Space(const Path& path) override { return Of(path).Space(path); }
  Result<std::unique_ptr<FileLock>> Lock(const Path& path) override { return Of(path).Lock(path); }
  Result<Path> ResolveLinks(const Path& path) override { return Of(path).ResolveLinks(path); }
  Status SetOwnership(const Path& path, const Ownership& ownership) override {
    return Of(path).SetOwnership(path, ownership);
  }

 private:
  Env& Of(const Path& path) const {
    for (const auto& [directory, env] : envs_) {
      if (IsWithin(path, directory)) return *env;
    }
    return base_;
  }

  Env& base_;
  std::vector<std::pair<Path, std::unique_ptr<Env>>> envs_;
};

}  // namespace

std::unique_ptr<Env> WatchCaches(const Platform& platform, std::span<const Path> directories,
                                 Duration timeout) {
  return std::make_unique<WatchedCaches>(platform, directories, timeout);
}

}  // namespace archivefs
