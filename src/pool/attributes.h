// What stat shows, and changing it.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "pool/caller.h"
#include "pool/ledger.h"

namespace archivefs {

struct AttributeChanges {
  std::optional<uint32_t> mode;  // The permission bits. An ACL follows them.
  std::optional<uint32_t> uid;
  std::optional<uint32_t> gid;
  std::optional<uint64_t> size;  // Sets the mtime too, unless that is given.
  std::optional<Timestamp> atime;
  std::optional<Timestamp> mtime;
};

// As a time in AttributeChanges, stands for the instant of the change.
inline constexpr Timestamp kTimeOfChange{0, UINT32_MAX};

// These work on orphans too, and give ESTALE for an inode that is gone.
Result<Inode> GetAttributes(Ledger& ledger, InodeId id);
Result<Inode> SetAttributes(Ledger& ledger, InodeId id, const AttributeChanges& changes);
Result<std::string> ReadSymlink(Ledger& ledger, InodeId id);

// What a write does to a program: takes away its capabilities and, unless root writes, its setuid
// and setgid bits. Returns whether it had any.
Result<bool> DropPrivileges(Ledger& ledger, const Caller& writer, InodeId id);

}  // namespace archivefs
