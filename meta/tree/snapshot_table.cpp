#include "meta/tree/snapshot_table.h"

#include <algorithm>
#include <utility>

#include "base/check.h"
#include "meta/sqlite/database.h"

namespace archivefs {

Status SnapshotTable::Load() {
  for (const Snapshot& row : TRY(db_.All<Snapshot>("SELECT * FROM snapshots"))) {
    if (static_cast<size_t>(row.kind) >= kKinds) {
      return Fail(Code::kCorrupt, "the catalog has a snapshot of an unknown kind");
    }
    Remember(row);
  }
  if (epochs(SnapshotKind::kRecoveryPoint).size() == 1) return {};
  return Fail(Code::kCorrupt, "the catalog does not have exactly one recovery point");
}

std::optional<Snapshot> SnapshotTable::Find(SnapshotKind kind) const {
  if (epochs(kind).empty()) return std::nullopt;
  return rows_.at(*epochs(kind).begin());
}

const Snapshot* SnapshotTable::Named(std::string_view name) const {
  const auto found = by_name_.find(name);
  return found == by_name_.end() ? nullptr : &rows_.at(found->second);
}

const Snapshot* SnapshotTable::Named(SnapshotNumber number) const {
  const auto found = by_number_.find(number);
  return found == by_number_.end() ? nullptr : &rows_.at(found->second);
}

const Snapshot* SnapshotTable::latest_named() const {
  const std::set<uint64_t>& named = epochs(SnapshotKind::kNamed);
  return named.empty() ? nullptr : &rows_.at(*named.rbegin());
}

std::vector<Snapshot> SnapshotTable::AllNamed() const {
  std::vector<Snapshot> named;
  for (const uint64_t epoch : epochs(SnapshotKind::kNamed)) named.push_back(rows_.at(epoch));
  return named;
}

uint64_t SnapshotTable::latest_epoch() const {
  const auto is_kept = [](const auto& row) { return row.second.kind != SnapshotKind::kReleased; };
  return std::find_if(rows_.rbegin(), rows_.rend(), is_kept)->first;
}

bool SnapshotTable::named_changed_since_recovery_point() const {
  const uint64_t point = recovery_point().epoch;
  const auto died_later = [&](uint64_t epoch) { return rows_.at(epoch).died > point; };
  return (latest_named() != nullptr && latest_named()->epoch > point) ||
         std::ranges::any_of(epochs(SnapshotKind::kDeleting), died_later) ||
         std::ranges::any_of(epochs(SnapshotKind::kDeleted), died_later);
}

bool SnapshotTable::changed_since_recovery_point() const {
  return HasTreeChangedSince(recovery_point()) || named_changed_ ||
         named_changed_since_recovery_point();
}

Result<Snapshot> SnapshotTable::Insert(Snapshot snapshot) {
  TRY(Flush(snapshot.time));
  snapshot.epoch = state_.epoch;
  snapshot.next_blob = state_.next_blob;
  const bool is_named = snapshot.kind == SnapshotKind::kNamed;
  if (is_named) {
    CHECK(Named(snapshot.name) == nullptr);
    // The numbers go round, and an old snapshot may still have this one. Epochs may be skipped.
    while (Named(snapshot.number()) != nullptr) ++snapshot.epoch;
    snapshot.next_cookie = state_.next_cookie;
    snapshot.generation = static_cast<uint32_t>(RandomU64());
  }
  TRY(SetKind(snapshot, snapshot.kind,
              is_named && snapshot.automatic == 0 ? Backup::kRequired : Backup::kLazy));
  named_changed_ = is_named && snapshot.automatic == 0;
  state_.epoch = snapshot.epoch + 1;
  return rows_.at(snapshot.epoch);
}

Status SnapshotTable::MakeRecoveryPoint(uint64_t epoch, Backup backup) {
  const uint64_t previous = recovery_point().epoch;
  TRY(SetKind(rows_.at(epoch), SnapshotKind::kRecoveryPoint, backup));
  return Release(previous);
}

Status SnapshotTable::Release(uint64_t epoch) {
  return SetKind(rows_.at(epoch), SnapshotKind::kReleased, Backup::kLazy);
}

Status SnapshotTable::Remove(uint64_t epoch) {
  TRY(db_.Change(Backup::kLazy, "DELETE FROM snapshots WHERE epoch = ?", epoch));
  Forget(epoch);
  return {};
}

Status SnapshotTable::SetLock(uint64_t epoch, int64_t until) {
  Snapshot snapshot = rows_.at(epoch);
  CHECK(snapshot.kind == SnapshotKind::kNamed && until >= snapshot.locked_until);
  snapshot.locked_until = until;
  named_changed_ = true;
  return Store(snapshot, Backup::kRequired);
}

Status SnapshotTable::Delete(uint64_t epoch, Backup backup) {
  Snapshot snapshot = rows_.at(epoch);
  CHECK(snapshot.kind == SnapshotKind::kNamed);
  snapshot.died = state_.epoch;
  named_changed_ = named_changed_ || backup == Backup::kRequired;
  return SetKind(std::move(snapshot), SnapshotKind::kDeleting, backup);
}

Status SnapshotTable::AddPeriods(uint64_t epoch, uint32_t periods) {
  Snapshot snapshot = rows_.at(epoch);
  CHECK(snapshot.automatic != 0);
  if ((periods & ~snapshot.automatic) == 0) return {};
  snapshot.automatic |= periods;
  return Store(snapshot, Backup::kLazy);
}

Status SnapshotTable::FinishDeleting(uint64_t epoch) {
  return SetKind(rows_.at(epoch), SnapshotKind::kDeleted, Backup::kLazy);
}

std::optional<uint64_t> SnapshotTable::FindDeletedForGood() const {
  for (const uint64_t epoch : epochs(SnapshotKind::kDeleted)) {
    const auto has_it = [&](uint64_t point) {
      return epoch < point && point < rows_.at(epoch).died;
    };
    if (!has_it(recovery_point().epoch) &&
        std::ranges::none_of(epochs(SnapshotKind::kPending), has_it)) {
      return epoch;
    }
  }
  return std::nullopt;
}

Status SnapshotTable::RollBack(uint64_t epoch) {
  while (rows_.rbegin()->first > epoch) TRY(Remove(rows_.rbegin()->first));
  for (const SnapshotKind kind : {SnapshotKind::kDeleting, SnapshotKind::kDeleted}) {
    for (const uint64_t deleted : std::set(epochs(kind))) {
      Snapshot snapshot = rows_.at(deleted);
      if (std::exchange(snapshot.died, 0) <= epoch) continue;
      TRY(SetKind(std::move(snapshot), SnapshotKind::kNamed, Backup::kRequired));
    }
  }
  return {};
}

Status SnapshotTable::Flush(int64_t now) {
  std::set<uint64_t> affected;
  if (std::exchange(named_changed_, false)) {
    affected = epochs(SnapshotKind::kPending);
    affected.insert(recovery_point().epoch);
  }
  if (std::exchange(tree_changed_, false)) affected = unchanged_;
  for (const uint64_t epoch : affected) {
    Snapshot row = rows_.at(epoch);
    if (std::exchange(row.first_change, std::max<int64_t>(now, 1)) == 0)
      TRY(Store(row, Backup::kLazy));
  }
  return {};
}

Status SnapshotTable::SetKind(Snapshot snapshot, SnapshotKind kind, Backup backup) {
  snapshot.kind = kind;
  snapshot.sequence = state_.sequence + 1;
  return Store(snapshot, backup);
}

Status SnapshotTable::Store(const Snapshot& snapshot, Backup backup) {
  TRY(db_.Change(
      backup,
      "REPLACE INTO snapshots(epoch, kind, time, sequence, next_blob, first_change, name,"
      " next_cookie, generation, automatic, locked_until, died, steady_time, time_is_synchronized)"
      " VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
      snapshot));
  Forget(snapshot.epoch);
  Remember(snapshot);
  return {};
}

void SnapshotTable::Remember(const Snapshot& snapshot) {
  rows_.emplace(snapshot.epoch, snapshot);
  by_kind_.at(static_cast<size_t>(snapshot.kind)).insert(snapshot.epoch);
  if (snapshot.first_change == 0) unchanged_.insert(snapshot.epoch);
  if (snapshot.kind != SnapshotKind::kNamed) return;
  by_name_.emplace(snapshot.name, snapshot.epoch);
  by_number_.emplace(snapshot.number(), snapshot.epoch);
}

void SnapshotTable::Forget(uint64_t epoch) {
  const auto row = rows_.extract(epoch);
  if (row.empty()) return;
  const Snapshot& snapshot = row.mapped();
  by_kind_.at(static_cast<size_t>(snapshot.kind)).erase(epoch);
  unchanged_.erase(epoch);
  if (snapshot.kind != SnapshotKind::kNamed) return;
  by_name_.erase(snapshot.name);
  by_number_.erase(snapshot.number());
}

}  // namespace archivefs
