#include "meta/snapshot_table.h"

#include <algorithm>
#include <utility>

#include "base/check.h"
#include "meta/sqlite/database.h"

namespace archivefs {

Status SnapshotTable::Load() {
  rows_ = TRY(db_.All<Snapshot>("SELECT * FROM snapshots ORDER BY epoch"));
  if (std::ranges::count(rows_, SnapshotKind::kRecoveryPoint, &Snapshot::kind) == 1) return {};
  return Fail(Code::kCorrupt, "the catalog does not have exactly one recovery point");
}

std::optional<Snapshot> SnapshotTable::Find(SnapshotKind kind) const {
  const auto found = std::ranges::find(rows_, kind, &Snapshot::kind);
  return found == rows_.end() ? std::nullopt : std::optional(*found);
}

uint64_t SnapshotTable::latest_epoch() const {
  const auto is_kept = [](const Snapshot& row) { return row.kind != SnapshotKind::kReleased; };
  return std::find_if(rows_.rbegin(), rows_.rend(), is_kept)->epoch;
}

bool SnapshotTable::changed_since_recovery_point() const {
  return changed_ || recovery_point().first_change != 0;
}

Result<Snapshot> SnapshotTable::Insert(int64_t now) {
  TRY(Flush(now));
  const Snapshot snapshot{state_.epoch, SnapshotKind::kPending, now, state_.sequence + 1,
                          state_.next_blob};
  TRY(Store(snapshot, Backup::kLazy));
  ++state_.epoch;
  return rows_.emplace_back(snapshot);
}

Status SnapshotTable::MakeRecoveryPoint(uint64_t epoch, Backup backup) {
  const uint64_t previous = recovery_point().epoch;
  TRY(SetKind(epoch, SnapshotKind::kRecoveryPoint, backup));
  return Release(previous);
}

Status SnapshotTable::Release(uint64_t epoch) {
  return SetKind(epoch, SnapshotKind::kReleased, Backup::kLazy);
}

Status SnapshotTable::Remove(uint64_t epoch) {
  TRY(db_.Change(Backup::kLazy, "DELETE FROM snapshots WHERE epoch = ?", epoch));
  std::erase_if(rows_, [&](const Snapshot& row) { return row.epoch == epoch; });
  return {};
}

Status SnapshotTable::Flush(int64_t now) {
  if (!std::exchange(changed_, false)) return {};
  for (Snapshot& row : rows_) {
    if (row.first_change != 0) continue;
    row.first_change = std::max<int64_t>(now, 1);
    TRY(Store(row, Backup::kLazy));
  }
  return {};
}

Status SnapshotTable::SetKind(uint64_t epoch, SnapshotKind kind, Backup backup) {
  const auto row = std::ranges::find(rows_, epoch, &Snapshot::epoch);
  CHECK(row != rows_.end());
  Snapshot changed = *row;
  changed.kind = kind;
  changed.sequence = state_.sequence + 1;
  TRY(Store(changed, backup));
  *row = changed;
  return {};
}

Status SnapshotTable::Store(const Snapshot& snapshot, Backup backup) {
  return db_.Change(backup,
                    "REPLACE INTO snapshots(epoch, kind, time, sequence, next_blob, first_change)"
                    " VALUES (?, ?, ?, ?, ?, ?)",
                    snapshot);
}

}  // namespace archivefs
