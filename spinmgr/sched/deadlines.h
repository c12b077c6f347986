#pragma once

#include <optional>
#include <set>
#include <utility>

#include "base/clock.h"

namespace archivefs {

// Keys in order of time. The owner of a key keeps its time, which is kNever while it is not here.
template <typename Key>
class Deadlines {
 public:
  using Entries = std::set<std::pair<Instant, Key>>;

  void Move(Key key, Instant& current, Instant next) {
    if (current == next) return;
    if (current != kNever) entries_.erase({current, key});
    if (next != kNever) entries_.emplace(next, key);
    current = next;
  }

  Instant Next() const { return entries_.empty() ? kNever : entries_.begin()->first; }

  // The earliest key, if its time has come. It stays until it is moved.
  std::optional<Key> Due(Instant now) const {
    if (entries_.empty() || Next() > now) return std::nullopt;
    return entries_.begin()->second;
  }

  const Entries& entries() const { return entries_; }

 private:
  Entries entries_;
};

}  // namespace archivefs
