#pragma once

#include <optional>

#include "pool/disks/disk_array.h"
#include "pool/io/writer.h"
#include "pool/maintenance/repair.h"
#include "pool/scrub/scrub_report.h"

namespace archivefs {

struct ScrubOptions {
  // The share of the cold bytes to verify. Those verified longest ago come first.
  double percent = 10;
  std::optional<Duration> time_limit;
};

// Verifies and repairs the log, the catalog, the chosen blobs and the catalog's backups in their
// groups. Wakes every group once, whatever the options, to check that its disks are there. Gives
// way to readers, and goes on past errors. It records each blob that it has verified, so the next
// scrub resumes where an interrupted one stopped.
Result<ScrubReport> Scrub(DiskArray& array, BlobStore& store, Writer& writer,
                          BlobRepairer& repairer, const ScrubOptions& options, const OpContext& op);

// Verifies the log and the catalog as Scrub does, and checks the catalog's tables against each
// other. Reads the labels of disks that are spinning, and wakes none.
Result<ScrubReport> Check(DiskArray& array, BlobStore& store, Writer& writer,
                          BlobRepairer& repairer, const OpContext& op);

}  // namespace archivefs
