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
  uint32_t busy_minutes = 0;  // Minutes of the hour in which there was a cold read.
  uint64_t peak = 0;          // Bytes a second, in the busiest minute.

  static auto Columns(auto& r) { return std::tie(r.hour, r.busy_minutes, r.peak); }
};

// An hour without reads has no row, so that an idle pool writes nothing.
class LoadTable {
 public:
  explicit LoadTable(Database& db) : db_(db) {}

  // Stores the row for `record.hour`, and deletes the rows that are `keep_hours` or more older.
  Status Put(const LoadRecord& record, int64_t keep_hours);

  // Oldest first.
  Result<std::vector<LoadRecord>> All() const;

 private:
  Database& db_;
};

}  // namespace archivefs
