// Makes files and names. An Inode that is returned is the file as it is after the change.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>

#include <optional>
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

// These two make an orphan, which Link or LinkOver can give a name once it is complete. A caller
// that gives up calls PurgeIfOrphan, and after a crash the next mount does.
//
// The first implements O_TMPFILE: the file gets what MakeNode would give it in `parent`. The second
// takes the kind, mode, owner, device and symlink target of `model`, which may be in a snapshot but
// must not be a directory. It copies no contents, extended attributes, times or flags.
Result<Inode> MakeTemporaryFile(MetaStore& meta, const Caller& caller, InodeId parent,
                                uint32_t mode);
Result<Inode> MakeUnnamedLike(MetaStore& meta, InodeId model);

// `file` may be an orphan that the caller keeps from being purged. EXDEV if it is in a snapshot.
Result<Inode> Link(MetaStore& meta, InodeId file, InodeId parent, std::string_view name);

// Like Link, but takes the name over from any file other than a directory, at one instant. Returns
// that file, which may have become an orphan.
Result<std::optional<InodeId>> LinkOver(MetaStore& meta, InodeId file, InodeId parent,
                                        std::string_view name);

}  // namespace archivefs
