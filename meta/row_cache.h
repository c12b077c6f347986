// The rows of one table that are in use. A file that is copied in has its row read and changed a
// dozen times, and this way SQLite sees one change.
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
    bool plain = false;  // Known to have no rows in the table's side tables.
  };

  Entry* Find(Id id) {
    const auto found = entries_.find(id);
    return found == entries_.end() ? nullptr : &found->second;
  }

  // A row as the table has it. It is not kept if the room is taken by rows that have changed.
  void Keep(const Row& row) {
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

  bool is_crowded() const { return dirty_.size() >= kMaxRows / 2; }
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
