// What recover and extract share. Both run inside archivectl, as there is no pool to open.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "archivectl/command.h"
#include "pool/disks/losses.h"

namespace archivefs {

// Absolute. kInvalid for an empty one.
Result<std::vector<Path>> PathsOf(const OptionValues& options, std::string_view name);

// Runs `work` again for as long as another command, or a daemon that is stopping, has the pool.
// kBusy if the pool is mounted. With an empty `config` it cannot tell, and so waits only briefly.
Status WhenUnmounted(const Config& config, const OpContext& op,
                     const std::function<Status()>& work);

// The fields that tell of a pool's health, from what was met on the disks.
Json SalvageHealth(const LostFiles& lost, const std::vector<std::string>& missing_disks,
                   const std::vector<std::string>& warnings, std::string_view cure_for_missing);

}  // namespace archivefs
