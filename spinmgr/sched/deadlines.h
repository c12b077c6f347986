#pragma once

#include <optional>
#include <set>
#include <utility>

#include "base/clock.h"

namespace archivefs {

// A set of keys in order of their deadlines. The caller stores each key's current deadline, which
// is kNever while the key is not in the set.
template <typename Key>
class Deadlines {
 public:
  using Entries = std::set<std::pair<Instant, Key>>;

  // Changes the deadline of `key` to `next`, and updates `current`, the caller's copy of it.
  void Move(Key key, Instant& current, Instant next) {
    if (current == next) return;
    if (current != kNever) entries_.erase({current, key});
    if (next != kNever) entries_.emplace(next, key);
    current = next;
  }

  Instant Next() const { return entries_.empty() ? kNever : entries_.begin()->first; }

  // Returns the earliest key if its deadline has come. The key stays in the set until Move changes
  // it.
  std::optional<Key> Due(Instant now) const {
    if (entries_.empty() || Next() > now) return std::nullopt;
    return entries_.begin()->second;
  }

  const Entries& entries() const { return entries_; }

 private:
  Entries entries_;
};

}  // namespace archivefs
