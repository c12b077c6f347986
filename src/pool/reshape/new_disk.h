// What adding and replacing have in common: finding out what a new disk holds, and making it a
// disk of the pool.
#pragma once

#include <map>
#include <optional>
#include <string>

#include "pool/disks/disk_array.h"

namespace archivefs {

// A copy of a disk gets that disk's own label once it is complete. Until then it has the first of
// these labels, and from then on the original has the second. The catalog lists neither.
DiskLabel LabelOf(const PoolId& pool, const Disk& disk);
DiskLabel UnfinishedCopyLabel(const PoolId& pool, const Disk& disk);
DiskLabel CopiedOriginalLabel(const PoolId& pool, const Disk& disk);

Failure NotADirectory(const Path& path);

struct NewDiskFindings {
  // Set if this is a disk that was replaced, and has shards that could not be rebuilt.
  std::optional<Disk> still_needed;
  // A crash or a recovery has undone an earlier attempt to add the disk, which has no data.
  bool was_labelled = false;
  bool has_backups = false;  // These may be later than the catalog, if that is an old copy.
};

// Fails with kInvalid, saying what to do, if the disk at `path` holds anything that must not be
// overwritten. Writes nothing.
Result<NewDiskFindings> InspectNewDisk(DiskArray& array, const DiskStore& store, const Path& path);

// Inspects the disk and labels it. It also refuses a disk that is still needed.
Status ClaimNewDisk(DiskArray& array, const DiskStore& store, const Path& path,
                    const DiskLabel& label);

// Stores the result of FreeSpaceProbe::ShareFileSystems.
Status StoreDisksOnFs(Catalog& catalog, const std::map<DiskId, uint32_t>& sharing);

// Saves the configuration file as `text`, and then starts the transaction that is to change the
// disks, in which it has stored `text` too. After a crash before the commit, an entry without a
// disk is harmless, whereas a disk without an entry would keep the pool from opening. A failure
// leaves the file as it was. It fails if the file no longer has the text `base`, from which `text`
// was made, because saving would then undo its owner's edit.
Result<MetaStore::Txn> SaveConfigAndLock(DiskArray& array, Env& env, const std::string& base,
                                         const std::string& text);

}  // namespace archivefs
