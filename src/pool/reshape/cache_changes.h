#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "base/fair_mutex.h"
#include "pool/disks/disk_array.h"
#include "pool/io/pin_set.h"
#include "pool/io/writer.h"
#include "pool/maintenance/destage.h"
#include "pool/runtime/platform.h"

namespace archivefs {

class MirrorChanger;

// What a change of the cache directories needs from the daemon, if the pool is mounted.
struct CacheHooks {
  Path mount_point;
  // Makes the daemon answer in just these directories. If it can in none, it fails and goes on as
  // before.
  std::function<Status(const std::vector<Path>&)> listen_in;
};

struct CacheReport {
  uint64_t copied_bytes = 0;
  uint64_t repaired_blocks = 0;
  std::vector<std::string> warnings;
};

// Adds and removes cache directories while the pool is in use, and rewrites the configuration file.
// Wakes no disk. Thread-safe; changes run one after another. Paths come from NormalPath.
//
// The catalog notes a change before it begins. After a crash, the same call finishes it.
class CacheChanger {
 public:
  CacheChanger(DiskArray& array, const Platform& platform, Mirror& mirror, BlobStore& store,
               Writer& writer, PinSet& pins, Destager& destager)
      : array_(array),
        platform_(platform),
        mirror_(mirror),
        store_(store),
        writer_(writer),
        pins_(pins),
        destager_(destager) {}

  // Makes `path` a mirror, or refills it if it is one that is out of use.
  Result<CacheReport> Add(const Path& path, const OpContext& op, const CacheHooks& hooks = {});

  // Stops using `path`, and removes the pool's files from it if it answers. It also takes what an
  // interrupted Add has left.
  Result<CacheReport> Remove(const Path& path, const OpContext& op, const CacheHooks& hooks = {});

  struct Change {
    std::string verb;  // "add" or "remove".
    Path path;
  };
  // The change that was begun and not finished, unless one is running. It waits for none.
  Result<std::optional<Change>> FindInterrupted();

 private:
  Result<std::optional<Change>> NotedChange();
  Status NoteChange(const std::optional<Change>& change);
  std::vector<Path> HealthyDirectories(const Path& except = {}) const;
  Result<Config> LoadConfigFile() const;
  Status Admit(MirrorChanger& changer, const Path& path, const CacheHooks& hooks,
               CacheReport& report);
  Status FillAndJoin(MirrorChanger& changer, const Path& path, const OpContext& op,
                     CacheReport& report);
  Status Detach(MirrorChanger& changer, const Path& path, const OpContext& op);
  Status Verify(const OpContext& op, CacheReport& report);
  Status CopyMountRecords(const Path& except_from);
  Status Adopt(const Config& before, const std::string& text);

  DiskArray& array_;
  const Platform& platform_;
  Mirror& mirror_;
  BlobStore& store_;
  Writer& writer_;
  PinSet& pins_;
  Destager& destager_;
  FairMutex mutex_;  // Held through a whole change.
};

}  // namespace archivefs
