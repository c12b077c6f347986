// Verifies chosen files, and reports on each.
#pragma once

#include <map>
#include <span>
#include <string>
#include <vector>

#include "pool/io/writer.h"
#include "pool/scrub/blob_checker.h"

namespace archivefs {

// A file, or a directory with all that is in it.
struct VerifyTarget {
  InodeId inode{};
  std::string path;  // What the report calls it, in Printable form.
};

struct VerifiedFile {
  std::string path;                // In Printable form.
  Verdict verdict = Verdict::kOk;  // The worst of its blobs.
  uint64_t bytes = 0;              // Without its holes.
  uint64_t logged_bytes = 0;       // These were checked in the log, and have no parity yet.
  uint64_t lost_bytes = 0;
};

struct VerifyReport {
  // Roughly the most memory that `files` may take for sound files, and again for the others.
  static constexpr size_t kMaxListBytes = 16 * kMiB;

  ScrubReport totals;  // These count whole blobs.
  std::vector<VerifiedFile> files;
  bool more_files = false;               // Some are left out of `files`.
  std::map<Verdict, uint64_t> verdicts;  // How many files got each, listed or not.
};

// Reads every shard of the blobs that hold the files from the data disks, whatever is cached, and
// repairs any damage. Bytes that are still in the log are checked there. Wakes only the groups that
// hold the files, once each, and goes on past errors.
Result<VerifyReport> VerifyFiles(DiskArray& array, BlobStore& store, Writer& writer,
                                 BlobRepairer& repairer, std::span<const VerifyTarget> targets,
                                 const OpContext& op);

}  // namespace archivefs
