// What recover and extract share. Both run inside archivectl, as there is no pool to open.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "archivectl/command.h"
#include "pool/disks/losses.h"
#include "pool/recovery/rollback.h"

namespace archivefs {

// Returns an option's values as absolute paths. Fails with kInvalid for an empty one.
Result<std::vector<Path>> PathsOf(const OptionValues& options, std::string_view name);

// Runs `work`, and repeats it for as long as it fails with kBusy because another command, or a
// daemon that is stopping, has the pool. Fails with kBusy if the pool is mounted. With an empty
// `config` it cannot look for a daemon, and so waits only briefly.
Status WhenUnmounted(const Config& config, const OpContext& op,
                     const std::function<Status()>& work);

// Makes the health fields of a result from what was found on the disks.
Json SalvageHealth(const LostFiles& lost, const std::vector<std::string>& missing_disks,
                   const std::vector<std::string>& warnings, std::string_view cure_for_missing);

// Whether the pool went back to its recovery point, and where the newer files are.
void AddRollback(bool rolled_back, const Salvage& salvage, Json& result);
void PrintRollback(const Json& result);

}  // namespace archivefs
