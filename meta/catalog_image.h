#pragma once

#include <memory>
#include <stop_token>
#include <string>
#include <vector>

#include "base/env.h"

namespace archivefs {

struct PageDamage {
  uint64_t repaired = 0;  // Pages rewritten from a sound copy in another mirror.
  uint64_t lost = 0;
};

// The catalog's main file as of one commit. Reading it needs no lock, and commits go on meanwhile.
class CatalogImage {
 public:
  CatalogImage(Env& env, std::shared_ptr<File> file, uint64_t size)
      : env_(env), file_(std::move(file)), size_(size) {}

  const std::shared_ptr<File>& file() const { return file_; }
  uint64_t size() const { return size_; }

  // Reads whole pages and verifies their checksums.
  Status Read(uint64_t offset, MutableBytes out);

  // Makes Read give zeros, with a valid checksum, in place of each page that SQLite does not use.
  // Such a page holds deleted rows, which would otherwise take room in a compressed backup.
  Status BlankFreePages();

  // Checks every copy of every page, and repairs bad ones from sound ones.
  Result<PageDamage> Scrub(const std::stop_token& stop);

  // Checks the tables against each other. Returns a sentence for each kind of fault.
  Result<std::vector<std::string>> Audit(const std::stop_token& stop);

 private:
  Env& env_;
  const std::shared_ptr<File> file_;
  const uint64_t size_;
  std::vector<bool> is_blanked_;  // By offset / kPageSize. Empty until BlankFreePages is called.
};

}  // namespace archivefs
