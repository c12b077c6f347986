#pragma once

#include <sys/eventfd.h>

#include "base/check.h"
#include "base/descriptor.h"

namespace archivefs {

// A flag that poll can wait for. Once raised it stays so, until it is cleared.
class Event {
 public:
  Event() : fd_(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)) { CHECK(fd_.valid()); }

  // Safe in a signal handler.
  void Raise() const { eventfd_write(fd_.get(), 1); }
  void Clear() const {
    eventfd_t count = 0;
    eventfd_read(fd_.get(), &count);
  }

  int fd() const { return fd_.get(); }

 private:
  const Descriptor fd_;
};

}  // namespace archivefs
