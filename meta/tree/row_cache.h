// A write-back cache of one table's rows. Copying a file into the pool reads and changes its row a
// dozen times; with this cache SQLite sees one change.
#pragma once

#include <cstddef>
#include <unordered_map>
#include <vector>

#include "base/result.h"

namespace archivefs {

// `Row` has an `id`. Its table must Flush before each commit, and before a query that could miss a
// changed row.
template <typename Row>
class RowCache {
 public:
  using Id = decltype(Row::id);

  struct Entry {
    Row row;
    bool dirty = false;
    bool no_side_rows = false;  // Known to have no rows in the table's side tables.
  };

  Entry* Find(Id id) {
    const auto found = entries_.find(id);
    return found == entries_.end() ? nullptr : &found->second;
  }

  // Caches a row that is the same in SQLite. Does nothing if the cache is full and mostly dirty.
  void Insert(const Row& row) {
    if (entries_.size() >= kMaxRows && dirty_.size() < kMaxRows / 2) {
      std::erase_if(entries_, [](const auto& entry) { return !entry.second.dirty; });
    }
    if (entries_.size() < kMaxRows) entries_.insert_or_assign(row.id, Entry{row});
  }

  void Change(Entry& entry, const Row& row) {
    entry.row = row;
    if (!entry.dirty) dirty_.push_back(row.id);
    entry.dirty = true;
  }

  bool needs_flush() const { return dirty_.size() >= kMaxRows / 2; }
  void Drop(Id id) { entries_.erase(id); }

  void Clear() {
    entries_.clear();
    dirty_.clear();
  }

  // After a failure, the rows that were not stored are still here.
  template <typename Store>
  Status Flush(Store store) {
    for (const Id id : dirty_) {
      Entry* const entry = Find(id);
      if (entry == nullptr || !entry->dirty) continue;
      TRY(store(entry->row));
      entry->dirty = false;
    }
    dirty_.clear();
    return {};
  }

 private:
  static constexpr size_t kMaxRows = 4096;

  std::unordered_map<Id, Entry> entries_;
  std::vector<Id> dirty_;
};

}  // namespace archivefs
