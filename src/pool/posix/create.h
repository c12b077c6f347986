// Makes files and names. An Inode that is returned is the file as it is after the change.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>

#include "pool/posix/caller.h"
#include "pool/txn/meta_store.h"

namespace archivefs {

inline constexpr size_t kMaxSymlinkLength = 4095;

// Makes any kind of file but a symbolic link, going by `mode`. The file inherits the directory's
// default ACL, or else gets the caller's umask.
Result<Inode> MakeNode(MetaStore& meta, const Caller& caller, InodeId parent, std::string_view name,
                       uint32_t mode, uint64_t device = 0);

Result<Inode> MakeSymlink(MetaStore& meta, const Caller& caller, InodeId parent,
                          std::string_view name, std::string_view target);

// Implements O_TMPFILE: makes an orphan that gets what MakeNode would give it in `parent`. Link can
// give it a name.
Result<Inode> MakeTemporaryFile(MetaStore& meta, const Caller& caller, InodeId parent,
                                uint32_t mode);

// `file` may be an orphan that the caller keeps from being purged. EXDEV if it is in a snapshot.
Result<Inode> Link(MetaStore& meta, InodeId file, InodeId parent, std::string_view name);

}  // namespace archivefs
