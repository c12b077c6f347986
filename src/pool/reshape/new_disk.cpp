#include "pool/reshape/new_disk.h"

#include "config/loader.h"
#include "meta/settings.h"
#include "pool/ondisk/config_file.h"

namespace archivefs {
namespace {

// These are combined with a disk's token by exclusive or.
constexpr uint64_t kUnfinishedCopyMark = 1;
constexpr uint64_t kCopiedOriginalMark = 2;

Failure StillNeeded(const Path& path, const Disk& disk) {
  return Fail(Code::kInvalid,
              "{0} is the old disk {1} of this pool, which was replaced and has data that is not "
              "yet rebuilt. Take it back with `archivectl disk add {0}`, naming no other disk",
              path.string(), disk.name);
}

// The error for a disk of this pool that has shards, or that the catalog lists.
Failure RefuseOwnDisk(const PoolId& pool, const Catalog& catalog, const DiskLabel& label,
                      const Path& path) {
  const auto refuse = [&](std::string_view what, std::string_view purpose) {
    return Fail(Code::kInvalid, "{} {}. {}, remove {} and run this again", path.string(), what,
                purpose, (path / "archivefs").string());
  };
  const Disk disk = Raw(label.disk) < catalog.disks.all().size() ? catalog.disks[label.disk]
                                                                 : Disk{.token = ~label.token};
  const bool is_listed = IsListed(catalog, label);
  if (label.token == CopiedOriginalLabel(pool, disk).token ||
      (is_listed && disk.role == DiskRole::kGone)) {
    return refuse(fmt::format("is the old disk {} of this pool, which has been replaced or "
                              "retired; the pool needs nothing on it",
                              label.name),
                  "To use it as a new disk");
  }
  if (label.token == UnfinishedCopyLabel(pool, disk).token) {
    return refuse(
        fmt::format("holds an unfinished copy of disk {0}, which `archivectl disk replace {0}` "
                    "finishes if the copy is at another path than {0}",
                    disk.name),
        "To start afresh");
  }
  if (is_listed && disk.path == path.string()) {
    return Fail(Code::kInvalid,
                "{} still holds disk {} of this pool; mount the new disk there, or give its path. "
                "If an earlier `disk replace` was interrupted, `archivectl rebuild` finishes it",
                path.string(), disk.name);
  }
  if (is_listed) {
    // This gives no advice to remove anything, since the path may lead to the disk itself.
    return Fail(Code::kInvalid,
                "{} holds disk {} of this pool, which belongs at {}. If it has moved, correct its "
                "path in the configuration. "
                "If this is a separate, older copy of it, make a new file system on it first",
                path.string(), disk.name, disk.path);
  }
  return refuse(
      fmt::format("holds a disk {} that joined this pool after the catalog's last commit, and may "
                  "have the only copy "
                  "of newer files; unmount, and run `archivectl recover` with it connected",
                  label.name),
      "To give up its data");
}

}  // namespace

DiskLabel LabelOf(const PoolId& pool, const Disk& disk) {
  return {pool, disk.id, disk.group, disk.name, disk.token};
}

DiskLabel UnfinishedCopyLabel(const PoolId& pool, const Disk& disk) {
  return {pool, disk.id, disk.group, disk.name, disk.token ^ kUnfinishedCopyMark};
}

DiskLabel CopiedOriginalLabel(const PoolId& pool, const Disk& disk) {
  return {pool, disk.id, disk.group, disk.name, disk.token ^ kCopiedOriginalMark};
}

Failure NotADirectory(const Path& path) {
  return Fail(Code::kInvalid, "{} is not a directory; mount the disk there, or correct the path",
              path.string());
}

Result<NewDiskFindings> InspectNewDisk(DiskArray& array, const DiskStore& store, const Path& path) {
  const Result<DiskLabel> label = store.ReadLabel();
  if (!label || label->pool != array.pool_id) {
    TRY(store.CheckUnclaimed());
    return NewDiskFindings{};
  }
  const bool has_shards = !TRY(store.List(ShardArea::kData)).empty();
  const bool has_backups = !TRY(store.List(ShardArea::kBackups)).empty();
  const MetaStore::ReadTxn catalog = array.meta.Lock();
  if (IsListed(*catalog, *label)) {
    const Disk& disk = catalog->disks[label->disk];
    if (disk.role == DiskRole::kGone && disk.shard_bytes > 0)
      return NewDiskFindings{.still_needed = disk};
  } else if (!has_shards) {
    return NewDiskFindings{.was_labelled = true, .has_backups = has_backups};
  }
  return RefuseOwnDisk(array.pool_id, *catalog, *label, path);
}

Status ClaimNewDisk(DiskArray& array, const DiskStore& store, const Path& path,
                    const DiskLabel& label) {
  const NewDiskFindings found = TRY(InspectNewDisk(array, store, path));
  if (found.still_needed) return StillNeeded(path, *found.still_needed);
  if (found.was_labelled) TRY(store.Release());
  if (Status claimed = store.Claim(label); !claimed) {
    static_cast<void>(store.Release());
    return claimed;
  }
  array.manager.NoteNewDisk(path);
  return {};
}

Status StoreDisksOnFs(Catalog& catalog, const std::map<DiskId, uint32_t>& sharing) {
  for (const auto& entry : sharing) {
    TRY(catalog.disks.Modify(entry.first, [&](Disk& row) { row.disks_on_fs = entry.second; }));
  }
  return {};
}

Result<MetaStore::Txn> SaveConfigAndLock(DiskArray& array, Env& env, const std::string& base,
                                         const std::string& text) {
  const Path file = array.config.Get()->file;
  const std::string before = TRY(ReadFile(env, file, kMaxConfigBytes));
  if (TRY(ParseConfig(before, file)).text != base) {
    return Fail(Code::kUnavailable, "{} was edited meanwhile; run the command again",
                file.string());
  }
  Result<MetaStore::Txn> locked = [&]() -> Result<MetaStore::Txn> {
    TRY(SaveConfigFile(env, file, text));
    MetaStore::Txn catalog = TRY(array.meta.LockForUpdate());
    TRY(catalog->SetSetting(kConfigSetting, text));
    return catalog;
  }();
  if (!locked && ReadFile(env, file, kMaxConfigBytes).value_or("") != before)
    static_cast<void>(SaveConfigFile(env, file, before));
  return locked;
}

}  // namespace archivefs
