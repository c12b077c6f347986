#include "pool/ondisk/read_window.h"

#include <algorithm>

#include "shard/format.h"

namespace archivefs {
namespace {
constexpr uint64_t kReadWindowSize = kMiB;
}  // namespace

Status ReadWindow::Read(uint64_t offset, MutableBytes out) {
  if (out.size() >= kReadWindowSize / 2 || offset + out.size() > length_) {
    return source_(offset, out);
  }
  if (offset < window_.offset || offset + out.size() > window_.end()) {
    if (buffer_.size() == 0) buffer_ = Buffer(kReadWindowSize);
    const uint64_t start = RoundDown(offset, kFragmentSize);
    window_ = {start, std::min(kReadWindowSize, length_ - start)};
    window_was_read_ = source_(start, buffer_.span().first(window_.length)).has_value();
  }
  // The read of the whole window failed, but the damage may lie outside the range that the caller
  // wants.
  if (!window_was_read_) return source_(offset, out);
  std::copy_n(&buffer_.span()[offset - window_.offset], out.size(), out.begin());
  return {};
}

}  // namespace archivefs
