#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "pool/disks/gear_controller.h"
#include "pool/maintenance/destage.h"
#include "pool/maintenance/rebuild.h"

namespace archivefs {

struct AddedDisk {
  std::string name;
  GroupId group{};
};

// Adds and replaces disks. Each call wakes the disk's group, and rewrites the
// configuration file. Thread-safe.
class DiskChanger {
 public:
  // `env` is for the configuration file.
  DiskChanger(DiskArray& array, Env& env, Destager& destager, BlobRepairer& repairer,
              GearController& gears)
      : array_(array), env_(env), destager_(destager), repairer_(repairer), gears_(gears) {}

  // If the configuration file has an entry for `path` already, that entry gives the name and the
  // domains. A disk that was replaced before all its shards could be rebuilt is taken back, as
  // retiring. In the tiered layout the new disk is given its share of its tier.
  Result<AddedDisk> Add(const Path& path, const OpContext& op);

  // Puts the empty disk at `path` in the place of disk `name`, and rebuilds onto it from parity.
  // Refuses if the rest of the group could not do that without the old disk.
  Result<RebuildReport> Replace(std::string_view name, const Path& path, const OpContext& op);

 private:
  Result<Config> LoadConfigFile();
  Status AttachDisk(Slot slot, Disk disk, std::optional<DiskId> replaced, const std::string& text,
                    const OpContext& op);
  Status Reinstate(Slot slot, const Disk& disk, const std::string& text);

  DiskArray& array_;
  Env& env_;
  Destager& destager_;
  BlobRepairer& repairer_;
  GearController& gears_;
};

}  // namespace archivefs
