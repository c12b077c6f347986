#pragma once

#include <cstddef>
#include <map>
#include <memory>
#include <mutex>
#include <utility>

#include "base/env.h"
#include "cache/blob_file.h"

namespace archivefs {

// The log's files that have changes to sync. It keeps them open, because the kernel may forget a
// failed write to a file that nobody has open. Thread-safe; only Sync waits for the disk.
class LogSyncer {
 public:
  LogSyncer(Env& env, Path directory) : env_(env), directory_(std::move(directory)) {}

  // Call after the change. A new file needs its name synced too.
  void Add(BlobId blob, const std::shared_ptr<BlobFile>& file, bool is_new);
  void Forget(BlobId blob);
  size_t pending();

  // As BlobStore::Sync.
  Status Sync();

 private:
  struct Batch {
    std::map<BlobId, std::shared_ptr<BlobFile>> files;
    bool new_names = false;
  };

  Status SyncBatch(Batch& batch);

  Env& env_;
  const Path directory_;
  std::mutex sync_mutex_;  // Held through a whole Sync, so a later one waits for the earlier batch.
  Status outcome_;
  std::mutex batch_mutex_;
  Batch batch_;
};

}  // namespace archivefs
