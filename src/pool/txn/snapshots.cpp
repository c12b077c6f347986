#include "pool/txn/snapshots.h"

#include <cerrno>
#include <climits>

#include "base/text.h"
#include "config/spelling.h"

namespace archivefs {

Status CheckSnapshotName(std::string_view name) {
  const auto refuse = [&](std::string_view reason) {
    return Fail(Code::kInvalid, "{} cannot name a snapshot: {}", Quoted(name), reason);
  };
  if (name.empty()) return refuse("it is empty");
  if (name.size() > NAME_MAX) return refuse(fmt::format("it is longer than {} bytes", NAME_MAX));
  if (name == "." || name == "..") return refuse("every directory has an entry of that name");
  if (name.find('/') != std::string_view::npos)
    return refuse("it has a slash, and a snapshot is one directory");
  if (EscapeControls(name) != name) return refuse("it has a control character, or is not UTF-8");
  return {};
}

Result<Snapshot> GetSnapshot(const Catalog& catalog, std::string_view name) {
  if (const Snapshot* const snapshot = catalog.snapshots.Named(name)) return *snapshot;
  return Fail(Code::kInvalid,
              "there is no snapshot named {}; `archivectl snapshot list` shows them", Quoted(name));
}

Status CheckNotDeleted(const Catalog& catalog, const Snapshot& snapshot) {
  if (catalog.snapshots.epochs(SnapshotKind::kNamed).contains(snapshot.epoch)) return {};
  return Fail(Code::kUnavailable, "snapshot {} was deleted meanwhile", Quoted(snapshot.name));
}

Result<Snapshot> CreateSnapshot(MetaStore& meta, std::string_view name, uint32_t automatic) {
  return TakeNamedSnapshot(
      meta, {.time = meta.Now().seconds, .name = std::string(name), .automatic = automatic});
}

Result<Snapshot> TakeNamedSnapshot(MetaStore& meta, Snapshot snapshot) {
  const std::string name = snapshot.name;
  TRY(CheckSnapshotName(name));
  MetaStore::Txn catalog = TRY(LockForSnapshot(meta));
  if (catalog->snapshots.Named(name) != nullptr) {
    return Fail(Code::kInvalid, "there is a snapshot named {} already; choose another name",
                Quoted(name));
  }
  if (catalog->snapshots.epochs(SnapshotKind::kNamed).size() >= kMaxSnapshots) {
    return Fail(Code::kNoSpace, "the pool has {} snapshots, which is the limit; delete some first",
                kMaxSnapshots);
  }
  snapshot.kind = SnapshotKind::kNamed;
  snapshot = TRY(catalog->TakeSnapshot(std::move(snapshot)));
  TRY(meta.Commit(catalog));
  return snapshot;
}

Result<Snapshot> LockSnapshot(MetaStore& meta, std::string_view name, int64_t until) {
  MetaStore::Txn catalog = TRY(meta.LockForUpdate());
  Snapshot snapshot = TRY(GetSnapshot(*catalog, name));
  if (until <= meta.Now().seconds) {
    return Fail(Code::kInvalid, "{} is in the past; a lock must end in the future",
                FormatTime({until}));
  }
  if (until < snapshot.locked_until) {
    return Fail(Code::kInvalid, "snapshot {} is locked until {}, and a lock can only be lengthened",
                Quoted(name), FormatTime({snapshot.locked_until}));
  }
  snapshot.locked_until = until;
  TRY(catalog->snapshots.SetLock(snapshot.epoch, until));
  TRY(meta.Commit(catalog));
  return snapshot;
}

Result<Snapshot> DeleteSnapshot(MetaStore& meta, std::string_view name, Backup backup) {
  MetaStore::Txn catalog = TRY(meta.LockForUpdate());
  Snapshot snapshot = TRY(GetSnapshot(*catalog, name));
  if (snapshot.locked_until != 0 && meta.Now().seconds < snapshot.locked_until) {
    Failure refusal = Refuse(EPERM);
    refusal.value().message =
        fmt::format("snapshot {} is locked until {}, and cannot be deleted before then",
                    Quoted(name), FormatTime({snapshot.locked_until}));
    return refusal;
  }
  TRY(catalog->snapshots.Delete(snapshot.epoch, backup));
  TRY(meta.Commit(catalog));
  return snapshot;
}

Status PurgeHistory(MetaStore& meta, const std::stop_token& stop) {
  while (TRY(TRY(meta.LockForUpdate())->PurgeHistory())) {
    if (stop.stop_requested()) return Fail(Code::kCancelled, "interrupted");
  }
  return {};
}

Result<MetaStore::Txn> LockForSnapshot(MetaStore& meta) {
  while (true) {
    MetaStore::Txn catalog = TRY(meta.LockForUpdate());
    const std::optional<InodeId> file = TRY(catalog->extents.AnyFileWithDeferredPunch());
    if (!file) return catalog;
    TRY(catalog->ContinuePunch(*file));
  }
}

std::string DescribeSpaceInSnapshots(const Catalog& catalog) {
  const size_t count = catalog.snapshots.epochs(SnapshotKind::kNamed).size();
  const uint64_t bytes = catalog.blobs.retained_bytes();
  if (count == 0 || bytes == 0) return "";
  return fmt::format("{} {} {} of deleted or overwritten data", count,
                     count == 1 ? "snapshot holds" : "snapshots hold", FormatBytes(bytes));
}

}  // namespace archivefs
