#pragma once

#include "base/byte_source.h"

namespace archivefs {

// Serves small reads of a blob, made in rising order, from one larger read of `source`.
class ReadWindow {
 public:
  ReadWindow(ByteSource source, uint64_t length) : source_(std::move(source)), length_(length) {}

  Status Read(uint64_t offset, MutableBytes out);

 private:
  const ByteSource source_;
  const uint64_t length_;
  Buffer buffer_;
  Range window_;
  bool window_was_read_ = false;
};

}  // namespace archivefs
