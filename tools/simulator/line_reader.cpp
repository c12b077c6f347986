#include "simulator/line_reader.h"

#include <utility>

namespace archivefs::sim {
namespace {

constexpr size_t kReadSize = 64 << 10;  // A multiple of every unit size.
constexpr uint32_t kByteOrderMark = 0xfeff;
constexpr std::string_view kUtf8ByteOrderMark = "\xef\xbb\xbf";

}  // namespace

void LineReader::Refill() {
  buffer_.resize(kReadSize);
  input_.read(buffer_.data(), kReadSize);
  buffer_.resize(static_cast<size_t>(input_.gcount()));
  position_ = 0;
}

// Without a byte-order mark, the first character is assumed to be ASCII, so that the positions of
// its zero bytes give the encoding.
void LineReader::DetectEncoding() {
  Refill();
  const auto is_zero = [&](size_t i) { return i < buffer_.size() && buffer_[i] == 0; };
  big_endian_ = is_zero(0) || buffer_.starts_with("\xfe\xff");
  if (big_endian_) {
    unit_size_ = is_zero(1) ? 4 : 2;
  } else if (is_zero(1) || buffer_.starts_with("\xff\xfe")) {
    unit_size_ = is_zero(2) && is_zero(3) ? 4 : 2;
  } else {
    unit_size_ = 1;
  }
}

std::optional<uint32_t> LineReader::NextUnit() {
  if (position_ == buffer_.size()) Refill();
  if (position_ + unit_size_ > buffer_.size()) return std::nullopt;
  uint32_t unit = 0;
  for (size_t i = 0; i < unit_size_; ++i) {
    const char byte = buffer_[position_ + (big_endian_ ? i : unit_size_ - 1 - i)];
    unit = unit << 8 | static_cast<uint8_t>(byte);
  }
  position_ += unit_size_;
  return unit;
}

Result<std::optional<std::string_view>> LineReader::Next() {
  ++number_;
  if (unit_size_ == 0) {
    DetectEncoding();
    if (buffer_.starts_with("\x1f\x8b")) {
      return Fail(Code::kInvalid, "the file is compressed; unpack it with gunzip");
    }
  }
  line_.clear();
  std::optional<uint32_t> unit;
  while ((unit = NextUnit())) {
    const bool after_return = std::exchange(after_return_, *unit == '\r');
    if (*unit == kByteOrderMark || (*unit == '\n' && after_return)) continue;
    if (*unit == '\n' || *unit == '\r') break;
    if (line_.size() >= kMaxLineLength) {
      return Fail(Code::kInvalid, "this line has more than {} characters", kMaxLineLength);
    }
    if (unit_size_ == 1 || *unit < 0x80) {
      line_ += static_cast<char>(*unit);
    } else {
      line_ += fmt::format("<U+{:04X}>", *unit);
    }
  }
  if (input_.bad()) return Fail(Code::kIo, "the file cannot be read");
  if (!unit && position_ < buffer_.size()) {
    return Fail(Code::kInvalid, "the file ends in the middle of a character");
  }
  if (!unit && line_.empty()) return std::nullopt;
  std::string_view line = line_;
  while (line.starts_with(kUtf8ByteOrderMark)) line.remove_prefix(kUtf8ByteOrderMark.size());
  return line;
}

}  // namespace archivefs::sim
