// POSIX access control lists, in the form that Linux keeps in extended attributes. The kernel
// enforces them; storing them and keeping them in step with the mode is left to the file system.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "base/result.h"

namespace archivefs {

inline constexpr std::string_view kAccessAclName = "system.posix_acl_access";
inline constexpr std::string_view kDefaultAclName = "system.posix_acl_default";

// A parsed access control list.
class Acl {
 public:
  // EINVAL unless it is a complete list, in the kernel's order.
  static Result<Acl> Parse(std::string_view xattr);
  std::string Encode() const;

  // Whether the permission bits alone can express the list.
  bool FitsInMode() const;

  // `mode` with its nine permission bits taken from the list.
  uint32_t ApplyTo(uint32_t mode) const;

  // What chmod does: sets the entries of the owner, the mask (or else the group) and others.
  void SetMode(uint32_t mode);

 private:
  struct Entry {
    uint16_t tag = 0;
    uint16_t permissions = 0;
    uint32_t id = 0;
  };

  Acl() = default;

  // The bit position of the entry's permissions in a mode, or -1 if the mode does not show them.
  int ShiftOf(const Entry& entry) const;

  std::vector<Entry> entries_;
};

}  // namespace archivefs
