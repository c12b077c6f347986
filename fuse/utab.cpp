#include "fuse/utab.h"

#include <libmount/libmount.h>

#include <memory>

#include "control/mounted_pools.h"
#include "fuse/mount_point.h"

namespace archivefs {
namespace {

// Adds the entry `added`, or removes the one for the mount point `removed`. The other is null.
void UpdateUtab(libmnt_fs* added, const char* removed) {
  const std::unique_ptr<libmnt_update, void (*)(libmnt_update*)> update(mnt_new_update(),
                                                                        mnt_free_update);
  if (update && mnt_update_set_fs(update.get(), 0, removed, added) == 0) {
    mnt_update_table(update.get(), nullptr);
  }
}

}  // namespace

void AddUtabEntry(const Path& mount_point) {
  const std::unique_ptr<libmnt_fs, void (*)(libmnt_fs*)> entry(mnt_new_fs(), mnt_unref_fs);
  if (!entry) return;
  // Any entry for the mount point will do. If this one had the mount's own source, mount(8) would
  // not add its entry, from which systemd learns of options such as _netdev.
  mnt_fs_set_source(entry.get(), "archivefs");
  mnt_fs_set_target(entry.get(), mount_point.c_str());
  mnt_fs_set_options(entry.get(), "x-archivefs");
  UpdateUtab(nullptr, mount_point.c_str());
  UpdateUtab(entry.get(), nullptr);
}

void RemoveUtabEntry(const Path& mount_point) {
  if (TypeOfMountAt(mount_point) != kMountType) UpdateUtab(nullptr, mount_point.c_str());
}

}  // namespace archivefs
