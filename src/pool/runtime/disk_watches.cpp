#include "pool/runtime/disk_watches.h"

#include "base/deadline_env.h"

namespace archivefs {
namespace {

bool IsUntroubled(const DeviceWatch& watch) {
  return watch.state() == DeviceState::kHealthy && watch.hung_at() == kNever;
}

}  // namespace

DiskWatches::~DiskWatches() {
  for (const Entry& entry : entries_) entry.watch->Disconnect();
}

Env& DiskWatches::EnvForNewDisk(const Path& mount_point) {
  if (IsUntroubled(Of(mount_point))) return EnvOf(mount_point);
  const MutexLock lock(mutex_);
  return *AddEntry(mount_point).env;
}

void DiskWatches::Renew(const Path& mount_point) {
  if (IsUntroubled(Of(mount_point))) return;
  const MutexLock lock(mutex_);
  current_.erase(mount_point.string());
}

const DiskWatches::Entry& DiskWatches::EntryOf(const Path& mount_point) {
  const MutexLock lock(mutex_);
  const Entry*& entry = current_[mount_point.string()];
  if (entry == nullptr) entry = &AddEntry(mount_point);
  return *entry;
}

const DiskWatches::Entry& DiskWatches::AddEntry(const Path& mount_point) {
  const auto watch = std::make_shared<DeviceWatch>(
      clock_, executor_, DeviceWatch::Options{mount_point.string(), timeout_, on_change_});
  return entries_.emplace_back(Entry{watch, MakeDeadlineEnv(env_, watch)});
}

}  // namespace archivefs
