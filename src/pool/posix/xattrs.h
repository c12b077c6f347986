// Extended attributes: user.*, trusted.*, security.* and the two POSIX ACLs. Any other name gives
// EOPNOTSUPP.
#pragma once

#include <cstddef>
#include <string>
#include <string_view>

#include "pool/posix/caller.h"
#include "pool/txn/meta_store.h"

namespace archivefs {

// Linux can pass no more than these.
inline constexpr size_t kMaxXattrName = 255;
inline constexpr size_t kMaxXattrValue = 64 * kKiB;
inline constexpr size_t kMaxXattrList = 64 * kKiB;

enum class XattrMode { kAny, kCreate, kReplace };

Result<std::string> GetXattr(MetaStore& meta, InodeId id, std::string_view name);

// The names, each followed by a zero byte. Only root sees trusted.*.
Result<std::string> ListXattrs(MetaStore& meta, const Caller& caller, InodeId id);

// An access ACL sets the mode, and is not stored if the mode can express all of it. ENOSPC if the
// list of the inode's attribute names would exceed kMaxXattrList.
Status SetXattr(MetaStore& meta, const Caller& caller, InodeId id, std::string_view name,
                std::string_view value, XattrMode mode = XattrMode::kAny);

Status RemoveXattr(MetaStore& meta, InodeId id, std::string_view name);

}  // namespace archivefs
