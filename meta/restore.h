// Puts a catalog together from its backups.
#pragma once

#include <memory>

#include "base/env.h"
#include "meta/journal.h"

namespace archivefs {

class Database;

// Applies to `db`, whose last commit is `sequence`, the later commits among the `size` bytes of a
// JournalSlice, and raises `sequence`. On a failure `db` keeps the commits that could be replayed.
Status ReplayJournal(Database& db, const ByteSource& changes, uint64_t size, uint64_t& sequence);

// Works in a file of its own, so an existing catalog stays untouched until Install. The restored
// catalog keeps the schema of the full copy, which the chain's changesets need; Catalog::Open
// migrates it afterwards.
class CatalogRestorer {
 public:
  // Starts from a full copy, which is the `size` bytes of a CatalogImage.
  static Result<std::unique_ptr<CatalogRestorer>> Begin(Env& env, const ByteSource& copy,
                                                        uint64_t size);
  ~CatalogRestorer();

  // Replays the `size` bytes of a JournalSlice, skipping commits that it has already. On a failure
  // it stays at the last commit that could be replayed.
  Status Replay(const ByteSource& changes, uint64_t size);

  uint64_t sequence() const { return sequence_; }

  // Durably makes the restored file the catalog. The previous catalog's files get `old_suffix`
  // added to their names.
  static Status Install(std::unique_ptr<CatalogRestorer> restorer, std::string_view old_suffix);

 private:
  CatalogRestorer(Env& env, std::unique_ptr<Database> db, uint64_t sequence);

  Env& env_;
  std::unique_ptr<Database> db_;
  uint64_t sequence_;
};

}  // namespace archivefs
