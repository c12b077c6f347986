#pragma once

#include <sys/types.h>

#include <vector>

#include "config/config.h"

namespace archivefs {

// Lets root work on another user's pool as that user, so that what it makes is theirs and their
// power commands get no more rights than they have. Affects the whole process, until destroyed.
class ActingOwner {
 public:
  ActingOwner() = default;
  ActingOwner(const ActingOwner&) = delete;
  ActingOwner& operator=(const ActingOwner&) = delete;
  ~ActingOwner();

  // Switches to the pool's owner. Does nothing unless this process runs as root and the pool
  // belongs to another user.
  Status Assume(const Config& config);

 private:
  bool assumed_ = false;
  uid_t real_user_ = 0;
  gid_t real_group_ = 0;
  gid_t effective_group_ = 0;
  std::vector<gid_t> groups_;
};

}  // namespace archivefs
