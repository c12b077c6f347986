#include "cache/log_syncer.h"

namespace archivefs {

void LogSyncer::Add(BlobId blob, const std::shared_ptr<BlobFile>& file, bool is_new) {
  const std::lock_guard lock(batch_mutex_);
  batch_.files.try_emplace(blob, file);
  batch_.new_names = batch_.new_names || is_new;
}

void LogSyncer::Forget(BlobId blob) {
  const std::lock_guard lock(batch_mutex_);
  batch_.files.erase(blob);
}

size_t LogSyncer::pending() {
  const std::lock_guard lock(batch_mutex_);
  return batch_.files.size();
}

Status LogSyncer::Sync() {
  const std::lock_guard lock(sync_mutex_);
  Batch batch;
  {
    const std::lock_guard batch_lock(batch_mutex_);
    std::swap(batch, batch_);
  }
  if (outcome_) outcome_ = SyncBatch(batch);
  return outcome_;
}

Status LogSyncer::SyncBatch(Batch& batch) {
  if (batch.files.size() > 1) {
    // With all the writing under way, the syncs can share the file system's commit.
    for (const auto& [blob, file] : batch.files) file->file().Advise(File::Hint::kWriteBack, {});
  }
  for (auto& [blob, file] : batch.files) TRY(std::exchange(file, nullptr)->file().Sync());
  return batch.new_names ? env_.SyncDirectory(directory_) : Status();
}

}  // namespace archivefs
