#include "pool/scrub/scrub_age.h"

#include <algorithm>
#include <sstream>

#include "meta/settings.h"
#include "pool/runtime/stored_time.h"

namespace archivefs {

Result<ScrubAge> FindScrubAge(const Catalog& catalog, GroupId group, Timestamp now) {
  const std::vector<Blob> first = TRY(catalog.blobs.InScrubOrder(group, std::nullopt, 1));
  if (first.empty()) return ScrubAge();

  const std::optional<int64_t> earliest =
      TRY(catalog.blobs.EarliestVerified(group, kEarliestPlausibleTime));
  int64_t oldest = std::min(earliest.value_or(now.seconds), now.seconds);
  // The times of the other blobs may lie in the future, but those were scrubbed after the first.
  const bool is_known = IsPlausibleTime(first[0].verified, now.seconds) &&
                        TRY(catalog.blobs.EarliestVerified(group, INT64_MIN)) == earliest;
  if (!is_known) {
    int64_t created = 0;
    std::istringstream(TRY(catalog.Setting(kCreatedSetting)).value_or("")) >> created;
    if (IsPlausibleTime(created, now.seconds)) oldest = std::min(oldest, created);
  }
  return ScrubAge{Timestamp{oldest}, is_known};
}

}  // namespace archivefs
