#include "pool/reshape/disk_lookup.h"

namespace archivefs {

std::optional<Slot> FindEntry(const Config& config, const Path& path) {
  Path wanted = path.lexically_normal();
  if (wanted.filename_is_dot()) wanted = wanted.parent_path();
  for (Slot slot = 0; slot < config.disks.size(); ++slot) {
    if (config.disks[slot].path == wanted) return slot;
  }
  return std::nullopt;
}

Result<Disk> DiskNamed(DiskArray& array, std::string_view name) {
  const MetaStore::ReadTxn catalog = array.meta.Lock();
  for (const Disk& disk : catalog->disks.all()) {
    if (disk.name == name && disk.role != DiskRole::kGone) return disk;
  }
  return Fail(Code::kInvalid, "the pool has no disk named {}; `archivectl status` lists them",
              name);
}

}  // namespace archivefs
