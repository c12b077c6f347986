#include "cache/log_syncer.h"

namespace archivefs {

void LogSyncer::Add(BlobId blob, const std::shared_ptr<BlobFile>& file, bool is_new) {
  const MutexLock lock(batch_mutex_);
  batch_.files.try_emplace(blob, file);
  batch_.new_names = batch_.new_names || is_new;
}

void LogSyncer::Forget(BlobId blob) {
  const MutexLock lock(batch_mutex_);
  batch_.files.erase(blob);
}

size_t LogSyncer::pending() {
  const MutexLock lock(batch_mutex_);
  return batch_.files.size();
}

Status LogSyncer::Sync() {
  const MutexLock lock(sync_mutex_);
  Batch batch;
  {
    const MutexLock batch_lock(batch_mutex_);
    std::swap(batch, batch_);
  }
  if (outcome_) outcome_ = SyncBatch(batch);
  return outcome_;
}

Status LogSyncer::SyncBatch(Batch& batch) {
  if (batch.files.size() > 1) {
    // Start write-back of all files first, so that the syncs can share one commit of the file
    // system's journal.
    for (const auto& [blob, file] : batch.files) file->file().Advise(File::Hint::kWriteBack, {});
  }
  for (auto& [blob, file] : batch.files) TRY(std::exchange(file, nullptr)->file().Sync());
  return batch.new_names ? env_.SyncDirectory(directory_) : Status();
}

}  // namespace archivefs
