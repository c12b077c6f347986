#pragma once

#include <map>
#include <string>
#include <vector>

#include "pool/disks/losses.h"
#include "pool/scrub/unknown_files.h"

namespace archivefs {

// What a scrub, a check or a verification of files has found.
struct ScrubReport {
  uint64_t verified_bytes = 0;   // Read, and found sound or recoverable.
  uint64_t unread_bytes = 0;     // Chosen, and not readable.
  uint64_t remaining_bytes = 0;  // Chosen, and not reached within the time limit.
  uint64_t damaged = 0;          // Shards, log blocks, catalog pages and backups found bad.
  uint64_t repaired = 0;
  uint64_t disks_seen = 0;  // The disks whose labels were read.
  std::map<std::string, uint64_t> damage_by_disk;
  std::vector<std::string> problems;  // What could not be read, checked or repaired, and why.
  LostFiles lost;
  UnknownFiles unknown;  // These are no damage, and do not count against all_well.

  bool all_well() const { return damaged == 0 && problems.empty() && lost.files.empty(); }
};

}  // namespace archivefs
