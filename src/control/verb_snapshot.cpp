// The verbs that take, list, lock and delete snapshots.

#include <algorithm>

#include "base/text.h"
#include "config/dates.h"
#include "config/spelling.h"
#include "control/verbs.h"
#include "pool/snapshots/exclusive_bytes.h"
#include "pool/txn/snapshots.h"

namespace archivefs {
namespace {

// A lock can never be shortened, so one that is longer than this is taken for a slip of the hand.
constexpr int64_t kLongestLockSeconds = int64_t{36'526} * 86'400;

Result<std::string> SnapshotsPath(const VerbContext& context) {
  return TRY(context.pool.meta().Lock()->names.PathOf(kSnapshotsDirectory)).value();
}

Json SnapshotToJson(const VerbContext& context, const Snapshot& snapshot,
                    const std::string& snapshots_path) {
  const bool is_locked = snapshot.locked_until > context.pool.meta().Now().seconds;
  return {{"name", Printable(snapshot.name)},
          {"time", snapshot.time},
          {"automatic", snapshot.automatic != 0},
          {"locked_until", is_locked ? Json(snapshot.locked_until) : Json()},
          {"path", ShownPath(context, snapshots_path + "/" + snapshot.name)}};
}

// Names the snapshot after the time, as in "2033-01-31_18.00.00", and adds "-2" and so on for the
// further ones of that second.
Result<Snapshot> CreateWithDefaultName(MetaStore& meta) {
  std::string stem = FormatTime(meta.Now());
  stem = stem.substr(0, stem.rfind(' '));
  std::ranges::replace(stem, ' ', '_');
  std::ranges::replace(stem, ':', '.');
  for (size_t number = 1;; ++number) {
    const std::string name = number == 1 ? stem : fmt::format("{}-{}", stem, number);
    Result<Snapshot> snapshot = CreateSnapshot(meta, name);
    // The name is well formed, so kInvalid means that it is taken.
    if (!snapshot.Is(Code::kInvalid)) return snapshot;
  }
}

Result<int64_t> EndOfLock(const Json& arguments, Timestamp now) {
  if (arguments.contains("for") == arguments.contains("until")) {
    return Fail(Code::kInvalid, "give either --for TIME or --until DATE");
  }
  const bool is_date = arguments.contains("until");
  const std::string text = TRY(BytesFromJson(arguments.at(is_date ? "until" : "for")));
  const Result<int64_t> end = is_date ? ParseDate(text) : ParseTimeAfter(now, text);
  if (!end) return Fail(is_date ? "--until" : "--for", end.error());
  if (*end > now.seconds + kLongestLockSeconds) {
    return Fail(Code::kInvalid,
                "{} is more than 100 years from now, and a lock can never be shortened; give an "
                "earlier end",
                Quoted(text));
  }
  return *end;
}

// Like PurgeHistory, but reports its progress. Returns how far the retained bytes have fallen from
// `retained`, which takes in the batches that a flush has done meanwhile.
Result<uint64_t> PurgeAndCount(MetaStore& meta, uint64_t retained, const OpContext& op) {
  uint64_t freed = 0;
  for (bool more = true; more; op.ReportProgress("freeing", freed, 0)) {
    if (op.stop.stop_requested()) {
      return Fail(Code::kCancelled,
                  "interrupted; the snapshot is deleted, and the next flush frees its space");
    }
    const MetaStore::Txn catalog = TRY(meta.LockForUpdate());
    more = TRY(catalog->PurgeHistory());
    freed = SaturatingSub(retained, catalog->blobs.retained_bytes());
  }
  TRY(meta.Commit());
  return freed;
}

}  // namespace

// May take "name".
Result<Json> SnapshotCreateVerb(const VerbContext& context, const Json& arguments) {
  MetaStore& meta = context.pool.meta();
  const Snapshot snapshot = TRY(arguments.contains("name")
                                    ? CreateSnapshot(meta, TRY(BytesFromJson(arguments.at("name"))))
                                    : CreateWithDefaultName(meta));
  return SnapshotToJson(context, snapshot, TRY(SnapshotsPath(context)));
}

Result<Json> SnapshotListVerb(const VerbContext& context, const Json& /*arguments*/) {
  MetaStore& meta = context.pool.meta();
  std::map<uint64_t, uint64_t> exclusive = TRY(MeasureExclusiveBytes(meta, context.op));
  const std::vector<Snapshot> named = meta.Lock()->snapshots.AllNamed();
  const std::string snapshots_path = TRY(SnapshotsPath(context));
  Json snapshots = Json::array();
  for (const Snapshot& snapshot : named) {
    snapshots.push_back(SnapshotToJson(context, snapshot, snapshots_path));
    snapshots.back()["exclusive_bytes"] = exclusive[snapshot.epoch];
  }
  const uint64_t retained = meta.Lock()->blobs.retained_bytes();
  return Json{{"snapshots", std::move(snapshots)}, {"snapshot_bytes", retained}};
}

// Takes "name", and either "for" or "until", as typed.
Result<Json> SnapshotLockVerb(const VerbContext& context, const Json& arguments) {
  MetaStore& meta = context.pool.meta();
  const std::string name = TRY(BytesFromJson(arguments.at("name")));
  const Snapshot snapshot = TRY(LockSnapshot(meta, name, TRY(EndOfLock(arguments, meta.Now()))));
  Json result = SnapshotToJson(context, snapshot, TRY(SnapshotsPath(context)));
  result["locked_until"] = snapshot.locked_until;  // A short lock may have run out already.
  return result;
}

// Takes "name".
Result<Json> SnapshotDeleteVerb(const VerbContext& context, const Json& arguments) {
  MetaStore& meta = context.pool.meta();
  const uint64_t retained = meta.Lock()->blobs.retained_bytes();
  const Snapshot snapshot = TRY(DeleteSnapshot(meta, TRY(BytesFromJson(arguments.at("name")))));
  const uint64_t freed = TRY(PurgeAndCount(meta, retained, context.op));
  return Json{{"name", Printable(snapshot.name)}, {"freed_bytes", freed}};
}

}  // namespace archivefs
