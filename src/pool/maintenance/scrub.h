#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "pool/disks/disk_array.h"
#include "pool/disks/losses.h"
#include "pool/io/writer.h"
#include "pool/maintenance/repair.h"
#include "pool/maintenance/unknown_files.h"

namespace archivefs {

struct ScrubOptions {
  // The share of the cold bytes to verify. Those verified longest ago come first.
  double percent = 10;
  std::optional<Duration> time_limit;
};

struct ScrubReport {
  uint64_t verified_bytes = 0;
  uint64_t remaining_bytes = 0;  // Chosen, and not reached within the time limit.
  uint64_t damaged = 0;          // Shards, log blocks, catalog pages and backups found bad.
  uint64_t repaired = 0;
  std::map<std::string, uint64_t> damage_by_disk;
  std::vector<std::string> problems;  // What could not be read, checked or repaired, and why.
  LostFiles lost;
  UnknownFiles unknown;  // These are no damage, and do not count against all_well.

  bool all_well() const { return damaged == 0 && problems.empty() && lost.files.empty(); }
};

// Verifies and repairs the log, the catalog, the chosen blobs and the catalog's backups in their
// groups. Wakes each group once, gives way to readers, and goes on past errors. It records each
// blob that it has verified, so the next scrub resumes where an interrupted one stopped.
Result<ScrubReport> Scrub(DiskArray& array, BlobStore& store, Writer& writer,
                          BlobRepairer& repairer, const ScrubOptions& options, const OpContext& op);

// Verifies the log and the catalog as Scrub does, and checks the catalog's tables against each
// other. Reads the labels of disks that are spinning, and wakes none.
Result<ScrubReport> Check(DiskArray& array, BlobStore& store, Writer& writer,
                          BlobRepairer& repairer, const OpContext& op);

}  // namespace archivefs
