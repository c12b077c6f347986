#pragma once

#include <cstdint>
#include <memory>

#include "base/env.h"

namespace archivefs {

// An Env that keeps working for a while on a full disk. It holds space in a ballast file; a call
// that meets kNoSpace gives some of that back and tries again. The catalog lives on one, so that
// deleting, flushing and mounting work when something else has filled the cache disk.
class Reserve : public Env {
 public:
  // Takes over the ballast file if there is one. Works on a full disk too.
  static std::unique_ptr<Reserve> Create(Env& base, const Path& ballast, uint64_t size);

  // Grows the ballast back to its size. kNoSpace if the disk cannot give that, in which case no new
  // data should be accepted. Costs nothing when the ballast is whole.
  virtual Status Refill() = 0;

  // Whether over half of the ballast has been given back.
  virtual bool IsLow() = 0;
};

}  // namespace archivefs
