// How much cold data was read in each recent hour.
#pragma once

#include <cstdint>
#include <tuple>
#include <vector>

#include "base/result.h"

namespace archivefs {

class Database;

struct LoadRecord {
  int64_t hour = 0;           // Since 1970.
  uint32_t busy_minutes = 0;  // Those with a read.
  uint64_t peak = 0;          // Bytes a second, in the busiest of them.

  static auto Columns(auto& r) { return std::tie(r.hour, r.busy_minutes, r.peak); }
};

// An hour without reads has no row, so that an idle pool writes nothing.
class LoadTable {
 public:
  explicit LoadTable(Database& db) : db_(db) {}

  // Replaces that hour's row, and drops those from `keep_hours` before it and earlier.
  Status Put(const LoadRecord& record, int64_t keep_hours);

  // Oldest first.
  Result<std::vector<LoadRecord>> All() const;

 private:
  Database& db_;
};

}  // namespace archivefs
