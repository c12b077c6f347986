// The only way to stored shards. A lease hands out one ShardStore for each of its disks.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "base/env.h"
#include "base/ids.h"

namespace archivefs {

// A store keeps the two kinds apart, so that backups can be listed without listing all the data.
enum class ShardArea { kData, kBackups };

struct ShardKey {
  ShardArea area = ShardArea::kData;
  std::string name;
};

// The name of a shard of file data. Shards of catalog backups are named by BackupName.
struct ShardName {
  BlobId blob{};
  uint64_t attempt = 0;
  uint32_t index = 0;

  ShardKey key() const;
  static std::optional<ShardName> Parse(std::string_view text);
};

// A shard that is being written.
class PendingShard {
 public:
  // If Commit has not succeeded, a shard that was to be replaced stays as it was. Part of a new
  // shard may remain, and the caller must delete it.
  virtual ~PendingShard() = default;

  // The caller writes and syncs the contents.
  virtual File& file() = 0;

  // Closes the file, and makes the shard durable under its key.
  virtual Status Commit() = 0;
};

// Stores shards by key. Thread-safe. Every call may block on the device. Close all files before the
// lease ends.
class ShardStore {
 public:
  enum class PutMode {
    kNew,      // Nothing needs a shard of this key until the put is committed.
    kReplace,  // A shard that has this key stays readable until the put is committed.
  };

  virtual ~ShardStore() = default;

  virtual Result<std::unique_ptr<PendingShard>> Put(const ShardKey& key, PutMode mode) const = 0;

  // Opens a shard for ranged reads. kNotFound if it is absent.
  virtual Result<std::unique_ptr<File>> Get(const ShardKey& key) const = 0;

  // The names in an area, sorted. They may include names that archivefs did not write.
  virtual Result<std::vector<std::string>> List(ShardArea area) const = 0;

  // The space that a shard takes on the device.
  virtual Result<uint64_t> SpaceOf(const ShardKey& key) const = 0;

  // Deletes a shard, and what an unfinished put of it has left. An absent shard is no error. The
  // deletion is durable only after SyncDeletions.
  virtual Status Delete(const ShardKey& key) const = 0;
  virtual Status SyncDeletions(ShardArea area) const = 0;
};

}  // namespace archivefs
