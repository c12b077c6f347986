// What stat shows, and changing it.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "pool/posix/caller.h"
#include "pool/txn/meta_store.h"

namespace archivefs {

struct AttributeChanges {
  std::optional<uint32_t> mode;  // The permission bits. An ACL is updated to match.
  std::optional<uint32_t> uid;
  std::optional<uint32_t> gid;
  std::optional<uint64_t> size;  // Sets the mtime too, unless that is given.
  std::optional<Timestamp> atime;
  std::optional<Timestamp> mtime;
};

// As a time in AttributeChanges, stands for the instant of the change.
inline constexpr Timestamp kTimeOfChange{0, UINT32_MAX};

// These work on orphans too, and give ESTALE for an inode that is gone.
Result<Inode> GetAttributes(MetaStore& meta, InodeId id);
Result<Inode> SetAttributes(MetaStore& meta, InodeId id, const AttributeChanges& changes);
Result<std::string> ReadSymlink(MetaStore& meta, InodeId id);

// Replaces Inode::flags, as chattr does. EOPNOTSUPP for an unknown flag, and EPERM for changing
// another flag of a file that stays immutable.
Result<Inode> SetFlags(MetaStore& meta, InodeId id, uint32_t flags);

// Does what POSIX requires of a write to an executable: removes its capabilities and, unless root
// writes, its setuid and setgid bits. Returns whether anything was removed.
Result<bool> DropPrivileges(MetaStore& meta, const Caller& writer, InodeId id);

}  // namespace archivefs
