// Scratch directories and test data.
#pragma once

#include <cstdint>
#include <string>

#include "base/env.h"

namespace archivefs {

// A new directory under $TMPDIR, removed with all that is in it by the destructor.
class ScratchDirectory {
 public:
  ScratchDirectory();
  ScratchDirectory(const ScratchDirectory&) = delete;
  ScratchDirectory& operator=(const ScratchDirectory&) = delete;
  ~ScratchDirectory();

  const Path& path() const { return path_; }

 private:
  Path path_;
};

// The same bytes for the same seed.
std::string RandomBytes(size_t size, uint64_t seed);

}  // namespace archivefs
