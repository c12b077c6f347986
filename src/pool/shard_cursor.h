#pragma once

#include <algorithm>

#include "shard/reader.h"

namespace archivefs {

// Serves small reads in rising order from one larger read of a blob's shards.
class ShardCursor {
 public:
  ShardCursor(ShardReader& reader, uint64_t length) : reader_(reader), length_(length) {}

  Status Read(uint64_t offset, MutableBytes out) {
    if (out.size() >= kWindow / 2 || offset + out.size() > length_)
      return reader_.Read(offset, out);
    if (offset < held_.offset || offset + out.size() > held_.end()) {
      const uint64_t start = RoundDown(offset, kFragmentSize);
      held_ = {start, std::min(kWindow, length_ - start)};
      sound_ = reader_.Read(start, window_.span().first(held_.length)).has_value();
    }
    if (!sound_) return reader_.Read(offset, out);  // What is lost may lie beside what is wanted.
    std::copy_n(&window_.span()[offset - held_.offset], out.size(), out.begin());
    return {};
  }

 private:
  static constexpr uint64_t kWindow = kMiB;

  ShardReader& reader_;
  const uint64_t length_;
  const Buffer window_{kWindow};
  Range held_;
  bool sound_ = false;
};

}  // namespace archivefs
