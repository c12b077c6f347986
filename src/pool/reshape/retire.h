#pragma once

#include <string_view>

#include "pool/disks/gear_controller.h"
#include "pool/maintenance/destage.h"
#include "pool/maintenance/rebuild.h"

namespace archivefs {

// Empties disks, and takes them out of the pool and its configuration file. Thread-safe.
class Retirer {
 public:
  // `env` is for the configuration file.
  Retirer(DiskArray& array, Env& env, Destager& destager, BlobRepairer& repairer,
          GearController& gears)
      : array_(array), env_(env), destager_(destager), repairer_(repairer), gears_(gears) {}

  // Moves a disk's shards to the rest of its group, and then takes it out of the pool. If blobs are
  // left unfinished, the disk stays, as retiring.
  Result<RebuildReport> RetireDisk(std::string_view name, const OpContext& op);

 private:
  Status DetachDisk(const Disk& disk, const OpContext& op);

  DiskArray& array_;
  Env& env_;
  Destager& destager_;
  BlobRepairer& repairer_;
  GearController& gears_;
};

}  // namespace archivefs
