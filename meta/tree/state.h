#pragma once

#include <cstdint>
#include <tuple>

namespace archivefs {

// The value of CatalogState::journal_offset until the first commit after a migration. While it is
// set, any records in the journal belong to an older schema.
inline constexpr uint64_t kNoJournalRecord = 0;

// The catalog's counters. They change in memory and are stored with each commit.
struct CatalogState {
  uint64_t sequence = 0;            // The number of the last commit.
  int64_t committed = 0;            // The time of the last commit.
  uint64_t important_sequence = 0;  // The last commit that a backup must have.
  // The time of the oldest commit that a backup must have and none has yet, or 0.
  int64_t unsaved_since = 0;
  uint64_t journal_offset = 0;  // Where the last commit's record belongs in the journal.
  uint64_t inode_limit = 0;     // No inode number from here on has ever been given out.
  uint64_t next_blob = 0;
  uint64_t next_cookie = 0;
  // The generation of new inodes. Recovery raises it, because inode numbers may then be reused.
  uint32_t generation = 0;
  uint64_t inodes = 0;
  uint64_t epoch = 0;  // Rows that change now are born in this epoch. Each snapshot ends one.
  int64_t recovery_time = 0;  // The time of the latest recovery point that a backup has.

  static auto Columns(auto& r) {
    return std::tie(r.sequence, r.committed, r.important_sequence, r.unsaved_since,
                    r.journal_offset, r.inode_limit, r.next_blob, r.next_cookie, r.generation,
                    r.inodes, r.epoch, r.recovery_time);
  }
};

}  // namespace archivefs
