#pragma once

#include <cstdint>
#include <memory>

#include "base/env.h"
#include "meta/catalog_image.h"
#include "meta/journal.h"

namespace archivefs {

class Database;

// A copy of the catalog without its free pages, which is made while the catalog stays in use. The
// steps, of which only the last but one needs the catalog to stand still, are:
//
//   1. Begin.
//   2. CatchUp with the commits since, any number of times. The journal keeps them for as long as
//      the image exists.
//   3. With no further commit until the end: a commit with Checkpoint::kTruncate, CatchUp, Finish.
//   4. Catalog::PrepareShrink, once the image is destroyed.
//   5. Catalog::WriteCommit.
//
// This takes time in proportion to Catalog::used_size(), and needs twice that much free space. A
// failure before step 4, such as kNoSpace, leaves the catalog unchanged and usable.
class CatalogShrink {
 public:
  // The image has the commits up to `sequence`, whose record ends at `journal_end`.
  static Result<std::unique_ptr<CatalogShrink>> Begin(Env& env, const CatalogImage& image,
                                                      uint64_t sequence, uint64_t journal_end);
  ~CatalogShrink();  // Removes the copy.

  // The copy's last commit, and where the record of that ends in the journal.
  uint64_t sequence() const { return sequence_; }
  uint64_t journal_end() const { return journal_end_; }

  Status CatchUp(const JournalSlice& changes);
  Result<std::unique_ptr<File>> Finish();

 private:
  CatalogShrink(Env& env, uint64_t sequence, uint64_t journal_end);

  Env& env_;
  std::unique_ptr<Database> copy_;
  uint64_t sequence_;
  uint64_t journal_end_;
};

}  // namespace archivefs
