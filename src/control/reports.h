// The parts of results that several verbs share.
#pragma once

#include "control/json.h"
#include "pool/maintenance/rebuild.h"
#include "pool/scrub/scrub.h"
#include "pool/status.h"

namespace archivefs {

// Sets health, problems, lost_files and more_lost_files. If the verb has listed lost files itself,
// its list stays and the health is "lost".
void AddHealth(const PoolStatus& status, Json& result);

Json SecondsOrNull(const std::optional<Timestamp>& time);

Json ScrubReportToJson(const ScrubReport& report);
Json RebuildReportToJson(const RebuildReport& report);

}  // namespace archivefs
