#include "pool/runtime/disk_watches.h"

#include "base/deadline_env.h"

namespace archivefs {

DiskWatches::~DiskWatches() {
  for (const Entry& entry : entries_) entry.watch->Disconnect();
}

void DiskWatches::Renew(const Path& mount_point) {
  if (Of(mount_point).state() == DeviceState::kHealthy) return;
  const MutexLock lock(mutex_);
  current_.erase(mount_point.string());
}

const DiskWatches::Entry& DiskWatches::EntryOf(const Path& mount_point) {
  const MutexLock lock(mutex_);
  const Entry*& entry = current_[mount_point.string()];
  if (entry == nullptr) {
    const auto watch = std::make_shared<DeviceWatch>(
        clock_, executor_, DeviceWatch::Options{mount_point.string(), timeout_, on_change_});
    entry = &entries_.emplace_back(Entry{watch, MakeDeadlineEnv(env_, watch)});
  }
  return *entry;
}

}  // namespace archivefs
