#include "pool/posix/rename.h"

#include <sys/stat.h>

#include <cerrno>
#include <optional>

#include "pool/posix/entries.h"
#include "pool/posix/limits.h"
#include "pool/posix/protection.h"

namespace archivefs {
namespace {

// A directory cannot move to below itself.
Status CheckNotAbove(const Catalog& catalog, InodeId moved, InodeId destination) {
  for (uint64_t depth = 0; destination != kRootInode; ++depth) {
    if (destination == moved) return Refuse(EINVAL);
    if (depth > catalog.state().inodes) return Fail(Code::kCorrupt, "directories form a loop");
    destination = TRY(ParentOf(catalog, destination));
  }
  return {};
}

// Checks that `inode` can move between two directories. If it is a directory, this adjusts the link
// counts of `from` and `to` for its "..". Stores nothing.
Status PlanMove(const Catalog& catalog, const Inode& inode, Inode& from, Inode& to,
                std::vector<InodeId>& reparented) {
  if (!S_ISDIR(inode.mode) || from.id == to.id) return {};
  TRY(CheckNotAbove(catalog, inode.id, to.id));
  --from.links;
  ++to.links;
  reparented.push_back(inode.id);
  return {};
}

Status MoveEntry(Catalog& catalog, Name source, const std::optional<Name>& target,
                 InodeId to_parent, std::string_view to_name, RenameMode mode) {
  if (!target && source.parent == to_parent) {
    source.name = to_name;
    return catalog.names.Update(source);
  }
  if (!target) {
    TRY(catalog.names.Remove(source));
    return catalog.names.Insert(to_parent, to_name, source.inode);
  }
  TRY(catalog.names.Update({target->parent, target->cookie, target->name, source.inode}));
  if (mode != RenameMode::kExchange) return catalog.names.Remove(source);
  source.inode = target->inode;
  return catalog.names.Update(source);
}

}  // namespace

Result<std::vector<InodeId>> Rename(MetaStore& meta, InodeId from_parent,
                                    std::string_view from_name, InodeId to_parent,
                                    std::string_view to_name, RenameMode mode) {
  const MetaStore::Txn catalog = TRY(meta.LockForChange());
  Inode from = TRY(GetDirectory(*catalog, from_parent));
  Inode elsewhere = TRY(GetDirectory(*catalog, to_parent));
  Inode& to = from_parent == to_parent ? from : elsewhere;
  const std::optional<Name> source = TRY(FindEntry(*catalog, from_parent, from_name));
  const std::optional<Name> target = TRY(FindEntry(*catalog, to_parent, to_name));
  const bool exchange = mode == RenameMode::kExchange;
  TRY(CheckInTree(from_parent));
  TRY(CheckMayAppend(to));
  if (!source || (exchange && !target)) return Refuse(ENOENT);
  if (target && mode == RenameMode::kNoReplace) return Refuse(EEXIST);
  std::vector<InodeId> reparented;
  if (target && target->inode == source->inode) return reparented;

  Inode moved = TRY(catalog->inodes.Get(source->inode));
  TRY(CheckMayDetach(from, moved));
  TRY(PlanMove(*catalog, moved, from, to, reparented));
  Inode other;
  if (target) {
    other = TRY(catalog->inodes.Get(target->inode));
    TRY(exchange ? CheckMayDetach(to, other)
                 : CheckRemovable(*catalog, to, other, S_ISDIR(moved.mode)));
    if (exchange) TRY(PlanMove(*catalog, other, to, from, reparented));
  }
  const bool replaces = target && !exchange;
  if (!replaces && (to.links > kMaxLinks || from.links > kMaxLinks)) return Refuse(EMLINK);

  const Timestamp now = meta.Now();
  TRY(MoveEntry(*catalog, *source, target, to_parent, to_name, mode));
  moved.ctime = other.ctime = now;
  TRY(catalog->inodes.Update(moved));
  if (target) TRY(replaces ? DropLink(*catalog, other, to, now) : catalog->inodes.Update(other));
  TRY(StoreModified(*catalog, from, now));
  if (from_parent != to_parent) TRY(StoreModified(*catalog, to, now));
  return reparented;
}

}  // namespace archivefs
