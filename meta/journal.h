// The journal: each commit's changes, kept until the catalog's backups on the data disks have them.
//
// It is written after the commit and never synced, since the catalog does not depend on it. Where a
// power cut leaves a gap, the next backup is a full copy.
#pragma once

#include <functional>
#include <memory>
#include <string>

#include "base/byte_source.h"
#include "base/env.h"

namespace archivefs {

struct JournalRecord {
  uint64_t sequence = 0;
  std::string changeset;
  uint64_t end = 0;  // The offset of the next record.
};

// Reads the record at `offset` of a source that has `size` bytes. The bytes need not be trusted.
Result<JournalRecord> ReadJournalRecord(const ByteSource& source, uint64_t size, uint64_t offset);

// Consecutive records of the journal, for a backup. A slice may be read on any thread.
struct JournalSlice {
  ByteSource source;  // Its offsets count from the start of the slice.
  uint64_t size = 0;
  uint64_t after_sequence = 0;
  uint64_t last_sequence = 0;
  uint64_t journal_end = 0;  // Where the slice ends in the journal.

  // Checks that the slice holds an undamaged record of each commit from after_sequence + 1 to
  // last_sequence, and nothing else.
  Status Verify() const;
};

// Not thread-safe.
class Journal {
 public:
  // An absent or damaged journal opens as unusable. Fails only for a later format.
  static Result<Journal> Open(Env& env, const Path& path);

  bool usable() const { return file_ != nullptr; }

  // The journal's first record is that of commit base() + 1.
  uint64_t base() const { return base_; }

  // Offsets of the first record, and past the last.
  static uint64_t begin();
  uint64_t end() const { return end_; }

  Result<JournalRecord> ReadAt(uint64_t offset) const;

  // Returns a reader of the present file. It may be used on any thread, and after a Restart it
  // still reads the old file.
  ByteSource Source() const;

  // Each of these leaves the journal unusable if it fails.
  void Append(uint64_t sequence, std::string_view changeset);
  void CutAt(uint64_t offset);
  void Restart(uint64_t base);  // Empties the journal.

  // Makes the journal unusable until the next Restart. The file stays as it is.
  void Close();

 private:
  Journal(Env& env, Path path) : env_(&env), path_(std::move(path)) {}

  void CloseOnError(const Status& status);

  Env* env_;
  Path path_;
  std::shared_ptr<File> file_;
  uint64_t base_ = 0;
  uint64_t end_ = 0;
};

}  // namespace archivefs
