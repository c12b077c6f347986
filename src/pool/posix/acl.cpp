#include "pool/posix/acl.h"

#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <sys/stat.h>

#include <cerrno>

#include "base/coding.h"

namespace archivefs {

Result<Acl> Acl::Parse(std::string_view xattr) {
  constexpr int kRequired = ACL_USER_OBJ | ACL_GROUP_OBJ | ACL_OTHER;
  constexpr int kNamed = ACL_USER | ACL_GROUP;
  Decoder input(AsBytes(xattr));
  if (input.Get<uint32_t>() != POSIX_ACL_XATTR_VERSION) return Refuse(EINVAL);
  Acl acl;
  int seen = 0;
  int previous = 0;
  while (input.ok() && input.remaining() > 0) {
    const Entry entry{input.Get<uint16_t>(), input.Get<uint16_t>(), input.Get<uint32_t>()};
    // Each tag is one bit, and they rise in the order in which entries must come.
    const int tag = entry.tag;
    const bool known = tag != 0 && (tag & (tag - 1)) == 0 && tag <= ACL_OTHER;
    const bool in_order = tag > previous || (tag == previous && (tag & kNamed) != 0);
    if (!known || !in_order || entry.permissions > S_IRWXO) return Refuse(EINVAL);
    seen |= tag;
    previous = tag;
    acl.entries_.push_back(entry);
  }
  const bool lacks_mask = (seen & kNamed) != 0 && (seen & ACL_MASK) == 0;
  if (!input.ok() || (seen & kRequired) != kRequired || lacks_mask) return Refuse(EINVAL);
  return acl;
}

std::string Acl::Encode() const {
  Encoder out;
  out.Put(uint32_t{POSIX_ACL_XATTR_VERSION});
  for (const Entry& entry : entries_) out.Put(entry.tag).Put(entry.permissions).Put(entry.id);
  return out.str();
}

// Any entry beyond the three required ones brings a mask with it.
bool Acl::FitsInMode() const { return entries_.size() == 3; }

uint32_t Acl::ApplyTo(uint32_t mode) const {
  mode &= ~uint32_t{ACCESSPERMS};
  for (const Entry& entry : entries_) {
    if (const int shift = ShiftOf(entry); shift >= 0) mode |= uint32_t{entry.permissions} << shift;
  }
  return mode;
}

void Acl::SetMode(uint32_t mode) {
  for (Entry& entry : entries_) {
    const int shift = ShiftOf(entry);
    if (shift >= 0) entry.permissions = static_cast<uint16_t>((mode >> shift) & S_IRWXO);
  }
}

int Acl::ShiftOf(const Entry& entry) const {
  if (entry.tag == ACL_USER_OBJ) return 6;
  if (entry.tag == (FitsInMode() ? ACL_GROUP_OBJ : ACL_MASK)) return 3;
  return entry.tag == ACL_OTHER ? 0 : -1;
}

}  // namespace archivefs
