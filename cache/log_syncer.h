#pragma once

#include <cstddef>
#include <map>
#include <memory>
#include <utility>

#include "base/env.h"
#include "base/mutex.h"
#include "cache/blob_file.h"

namespace archivefs {

// The log's files that have changes to sync. It keeps them open, because the kernel may forget a
// failed write to a file that nobody has open. Thread-safe; only Sync waits for the disk.
class LogSyncer {
 public:
  LogSyncer(Env& env, Path directory) : env_(env), directory_(std::move(directory)) {}

  // Call this after writing to `file`. With `is_new`, the next Sync also syncs the directory.
  void Add(BlobId blob, const std::shared_ptr<BlobFile>& file, bool is_new);
  void Forget(BlobId blob);
  size_t pending();

  // Implements BlobStore::Sync, which has the contract.
  Status Sync();

 private:
  struct Batch {
    std::map<BlobId, std::shared_ptr<BlobFile>> files;
    bool new_names = false;
  };

  Status SyncBatch(Batch& batch);

  Env& env_;
  const Path directory_;
  Mutex sync_mutex_;  // Held through a whole Sync, so a later one waits for the earlier batch.
  Status outcome_ GUARDED_BY(sync_mutex_);
  Mutex batch_mutex_;
  Batch batch_ GUARDED_BY(batch_mutex_);
};

}  // namespace archivefs
