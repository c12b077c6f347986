#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "config/loader.h"
#include "pool/disks/gear_controller.h"
#include "pool/maintenance/destage.h"
#include "pool/maintenance/rebuild.h"
#include "pool/reshape/growth_plan.h"

namespace archivefs {

class DiskCopy;

struct AddedDisk {
  std::string name;
  GroupId group{};
  Path path;
  bool is_group_new = false;
};

// Whether to accept a new disk that MountWatch::CheckMounted refuses.
enum class BareMountPoint { kRefuse, kAccept };

// Adds and replaces disks, and rewrites the configuration file. A call that fails before the new
// disks have joined leaves the pool, the file and those disks as they were. Thread-safe.
class DiskChanger {
 public:
  // `env` is for the configuration file.
  DiskChanger(DiskArray& array, Env& env, Destager& destager, BlobRepairer& repairer,
              GearController& gears)
      : array_(array), env_(env), destager_(destager), repairer_(repairer), gears_(gears) {}

  // Adds the disks in one commit, as PlanGrowth places them, and wakes their groups. If it forms a
  // group it wakes the other groups too, to tell them. In the tiered layout each disk is then given
  // its share of its tier. If that work is interrupted, the same call finishes it.
  //
  // A disk that was replaced before all its shards could be rebuilt is taken back, as retiring.
  Result<std::vector<AddedDisk>> AddAll(std::span<const Path> paths, const OpContext& op,
                                        BareMountPoint bare = BareMountPoint::kRefuse);
  Result<AddedDisk> Add(const Path& path, const OpContext& op);

  // The plan that AddAll would follow, with all the checks that need no disk to spin.
  Result<GrowthPlan> PlanAdd(std::span<const Path> paths, BareMountPoint bare);

  // Puts the empty disk at `path` in the place of disk `name`. If the old disk still reads and the
  // two can spin together, it is copied, and the rest of the group is woken only for shards that do
  // not pass their checksums. An interrupted copy goes on at the same call. Otherwise the new disk
  // is rebuilt from parity, which is refused if the group could not do without the old one.
  Result<RebuildReport> Replace(std::string_view name, const Path& typed_path, const OpContext& op,
                                BareMountPoint bare = BareMountPoint::kRefuse);

 private:
  // These are in disk_addition.cpp.
  Status JoinPlanned(const GrowthPlan& plan, BareMountPoint bare, const OpContext& op);
  Status Attach(const GrowthPlan& plan, BareMountPoint bare, const OpContext& op);
  Status Reinstate(const GrowthPlan& plan, const Disk& disk);

  // These are in disk_replacement.cpp.
  struct Replacement;
  Result<Replacement> PlanReplace(const Disk& old, const Path& path);
  Result<std::optional<RebuildReport>> ReplaceByCopy(const Disk& old, const Path& path,
                                                     BareMountPoint bare, const OpContext& op);
  Result<bool> SwitchToCopy(DiskCopy& copy, const OpContext& op);
  Status ReplaceByRebuild(const Disk& old, const Path& path, BareMountPoint bare,
                          const OpContext& op);
  Status AttachReplacement(const Replacement& replacement, const Disk& old, BareMountPoint bare,
                           const OpContext& op);

  // Reads the configuration file again, because its owner may have edited it.
  Result<Config> LoadConfigFile() { return LoadConfig(env_, array_.config.Get()->file); }

  DiskArray& array_;
  Env& env_;
  Destager& destager_;
  BlobRepairer& repairer_;
  GearController& gears_;
  FairMutex slots_mutex_;  // Held while the running configuration has slots that may be withdrawn.
};

}  // namespace archivefs
