#include "meta/blob_table.h"

#include "meta/sqlite/database.h"

namespace archivefs {
namespace {

// The commit drops the blobs that have died, which takes about as long for each blob, and again for
// each of its shards, as committing this many bytes of rows.
constexpr uint64_t kChargePerDroppedRow = kKiB;

}  // namespace

Status BlobTable::LoadTotals() {
  logged_bytes_ =
      TRY(db_.One<uint64_t>("SELECT sum(live) FROM blobs INDEXED BY logged_blobs WHERE state < 2"));
  logged_blobs_ =
      TRY(db_.One<uint64_t>("SELECT count(*) FROM blobs INDEXED BY logged_blobs"
                            " WHERE state < 2 AND (state = 0 OR live > 0)"));
  dead_bytes_ =
      TRY(db_.One<uint64_t>("SELECT sum(length - live) FROM blobs INDEXED BY sparse_blobs"
                            " WHERE state = 2 AND live < length"));
  held_bytes_ =
      TRY(db_.One<uint64_t>("SELECT sum(held) FROM blobs INDEXED BY held_blobs WHERE held > 0"));
  retained_bytes_ = TRY(db_.One<uint64_t>(
      "SELECT sum(retained) FROM blobs INDEXED BY retained_blobs WHERE retained > 0"));
  last_scrub_order_ =
      TRY(db_.One<int64_t>("SELECT max((SELECT max(scrubbed) FROM blobs INDEXED BY blobs_by_scrub"
                           " WHERE state = 2 AND group_id = groups.id)) FROM groups"));
  for (const Loss& loss : TRY(Losses())) TRY(SetHasLosses(loss.blob, true));
  return {};
}

RowCache<Blob>::Entry* BlobTable::Cached(BlobId id) const {
  if (db_.rolled_back()) open_.Clear();
  return open_.Find(id);
}

Result<std::optional<Blob>> BlobTable::Find(BlobId id) const {
  if (const auto* entry = Cached(id)) return entry->row;
  return db_.Find<Blob>("SELECT * FROM blobs WHERE id = ?", id);
}

Result<Blob> BlobTable::Get(BlobId id) const {
  if (const auto* entry = Cached(id)) return entry->row;
  return db_.One<Blob>("SELECT * FROM blobs WHERE id = ?", id);
}

Status BlobTable::Insert(const Blob& blob) {
  UpdateTotals(blob, true);
  TRY(db_.Change(
      Backup::kRequired,
      "INSERT INTO blobs(id, state, length, tail_checksum, live, shared, created, group_id,"
      " attempt, data, parity, scrubbed, shard_version, held, verified, retained)"
      " VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
      blob));
  if (blob.state == BlobState::kOpen) open_.Insert(blob);
  return {};
}

Status BlobTable::Modify(BlobId id, const std::function<void(Blob&)>& change) {
  const Blob before = TRY(Get(id));
  Blob after = before;
  change(after);
  if (Blob::Columns(before) == Blob::Columns(after)) return {};
  UpdateTotals(before, false);
  UpdateTotals(after, true);
  if (before.live > 0 && after.live == 0) {
    db_.Charge(kChargePerDroppedRow * (1 + after.data + after.parity));
  }
  if (auto* const entry = Cached(id); entry != nullptr && after.state == BlobState::kOpen) {
    TRY(db_.CountDeferredChange());
    open_.Change(*entry, after);
    return {};
  }
  TRY(Store(after));
  open_.Drop(id);
  return {};
}

Status BlobTable::Flush() {
  return open_.Flush([this](const Blob& blob) { return Store(blob); });
}

Status BlobTable::Store(const Blob& blob) {
  return db_.Change(
      Backup::kRequired,
      "UPDATE blobs SET state = ?2, length = ?3, tail_checksum = ?4, live = ?5, shared = ?6,"
      " created = ?7, group_id = ?8, attempt = ?9, data = ?10, parity = ?11, scrubbed = ?12,"
      " shard_version = ?13, held = ?14, verified = ?15, retained = ?16 WHERE id = ?1",
      blob);
}

Status BlobTable::Remove(const Blob& blob) {
  TRY(ClearLosses(blob.id));
  UpdateTotals(blob, false);
  open_.Drop(blob.id);
  return db_.Change(Backup::kRequired, "DELETE FROM blobs WHERE id = ?", blob.id);
}

Status BlobTable::MarkScrubbed(BlobId id, std::optional<int64_t> verified) {
  return db_.Change(Backup::kLazy,
                    "UPDATE blobs SET scrubbed = ?, verified = iif(?, ?, verified) WHERE id = ?",
                    NextScrubOrder(), verified.has_value(), verified.value_or(0), id);
}

Result<std::vector<Blob>> BlobTable::Logged() const {
  std::vector<Blob> blobs =
      TRY(db_.All<Blob>("SELECT * FROM blobs INDEXED BY logged_blobs WHERE state < 2 ORDER BY id"));
  for (Blob& blob : blobs) {
    if (const auto* entry = Cached(blob.id)) blob = entry->row;
  }
  return blobs;
}

Result<std::vector<Blob>> BlobTable::Dead() const {
  return db_.All<Blob>(
      "SELECT * FROM blobs INDEXED BY dead_blobs WHERE live = 0 AND state > 0"
      " AND id NOT IN (SELECT target FROM moves)");
}

Result<std::vector<Blob>> BlobTable::Sparse(GroupId group, uint32_t dead_percent,
                                            size_t limit) const {
  return db_.All<Blob>(
      "SELECT * FROM blobs INDEXED BY sparse_blobs WHERE state = 2 AND live < length"
      " AND group_id = ? AND (length - live) * 100 >= length * ?"
      " AND id NOT IN (SELECT blob FROM losses) ORDER BY live * 100 / length, id LIMIT ?",
      group, dead_percent, limit);
}

Result<std::vector<Blob>> BlobTable::Shorter(GroupId group, uint64_t length, size_t limit) const {
  return db_.All<Blob>(
      "SELECT * FROM blobs INDEXED BY blobs_by_length WHERE state = 2 AND group_id = ?"
      " AND length < ? AND id NOT IN (SELECT blob FROM losses) ORDER BY id LIMIT ?",
      group, length, limit);
}

Result<std::vector<Blob>> BlobTable::InScrubOrder(GroupId group, const std::optional<Blob>& after,
                                                  size_t limit) const {
  return db_.All<Blob>(
      "SELECT * FROM blobs INDEXED BY blobs_by_scrub WHERE state = 2 AND group_id = ?"
      " AND (scrubbed, id) > (?, ?) ORDER BY scrubbed, id LIMIT ?",
      group, after ? after->scrub_order : INT64_MIN, after ? after->id : BlobId{}, limit);
}

Result<std::optional<uint32_t>> BlobTable::LeastParity(GroupId group) const {
  return db_.Find<uint32_t>(
      "SELECT parity FROM blobs INDEXED BY blobs_by_parity WHERE state = 2 AND group_id = ?"
      " ORDER BY parity LIMIT 1",
      group);
}

Result<std::optional<uint32_t>> BlobTable::LeastDataShards(GroupId group) const {
  return db_.Find<uint32_t>(
      "SELECT data FROM blobs INDEXED BY blobs_by_width WHERE state = 2 AND group_id = ?"
      " ORDER BY data LIMIT 1",
      group);
}

Result<std::optional<int64_t>> BlobTable::EarliestVerified(GroupId group,
                                                           int64_t not_before) const {
  return db_.Find<int64_t>(
      "SELECT verified FROM blobs INDEXED BY blobs_by_verified WHERE state = 2 AND group_id = ?"
      " AND verified >= ? ORDER BY verified LIMIT 1",
      group, not_before);
}

Result<std::vector<Blob>> BlobTable::After(GroupId group, BlobId after, size_t limit) const {
  return db_.All<Blob>(
      "SELECT * FROM blobs NOT INDEXED WHERE id > ? AND state = 2 AND group_id = ?"
      " ORDER BY id LIMIT ?",
      after, group, limit);
}

Result<uint64_t> BlobTable::ColdBytes(GroupId group) const {
  return db_.One<uint64_t>(
      "SELECT sum(length) FROM blobs INDEXED BY blobs_by_length WHERE state = 2 AND group_id = ?",
      group);
}

Result<uint64_t> BlobTable::CountCold(GroupId group) const {
  return db_.One<uint64_t>(
      "SELECT count(*) FROM blobs INDEXED BY blobs_by_length WHERE state = 2 AND group_id = ?",
      group);
}

Result<uint64_t> BlobTable::BytesFrom(BlobId first) const {
  return db_.One<uint64_t>("SELECT sum(length) FROM blobs WHERE id >= ?", first);
}

Result<std::vector<Loss>> BlobTable::Losses() const {
  return db_.All<Loss>("SELECT * FROM losses ORDER BY blob, start");
}

Result<std::vector<Loss>> BlobTable::LossesOf(BlobId blob) const {
  return db_.All<Loss>("SELECT * FROM losses WHERE blob = ? ORDER BY start", blob);
}

Status BlobTable::AddLoss(const Loss& loss) {
  TRY(SetHasLosses(loss.blob, true));
  return db_.Change(Backup::kLazy,
                    "INSERT INTO losses(blob, start, length)"
                    " VALUES (?1, ?2, ?3) ON CONFLICT DO UPDATE SET length = max(length, ?3)",
                    loss);
}

Status BlobTable::ClearLosses(BlobId blob) {
  if (!with_losses_.contains(blob)) return {};
  TRY(SetHasLosses(blob, false));
  return db_.Change(Backup::kLazy, "DELETE FROM losses WHERE blob = ?", blob);
}

std::optional<BlobId> BlobTable::NextWithLosses(BlobId after) const {
  const auto next = with_losses_.upper_bound(after);
  return next == with_losses_.end() ? std::nullopt : std::optional(*next);
}

Status BlobTable::SetHasLosses(BlobId id, bool has_losses) {
  const std::optional<Blob> blob = TRY(Find(id));
  if (blob) UpdateTotals(*blob, false);
  if (has_losses) {
    with_losses_.insert(id);
  } else {
    with_losses_.erase(id);
  }
  if (blob) UpdateTotals(*blob, true);
  return {};
}

void BlobTable::UpdateTotals(const Blob& blob, bool add) {
  retained_bytes_ = add ? retained_bytes_ + blob.retained : retained_bytes_ - blob.retained;
  if (blob.cold() && with_losses_.contains(blob.id)) {
    if (add) groups_with_losses_.insert(blob.group);
    if (!add) groups_with_losses_.extract(blob.group);
    return;
  }
  uint64_t& total = blob.cold() ? dead_bytes_ : logged_bytes_;
  const uint64_t bytes = blob.cold() ? blob.length - blob.live : blob.live;
  total = add ? total + bytes : total - bytes;
  held_bytes_ = add ? held_bytes_ + blob.held : held_bytes_ - blob.held;
  if (blob.state == BlobState::kOpen || (!blob.cold() && blob.live > 0)) {
    logged_blobs_ = add ? logged_blobs_ + 1 : logged_blobs_ - 1;
  }
}

}  // namespace archivefs
