// Reads a text of any size line by line, whatever its encoding and line ends.
#pragma once

#include <cstdint>
#include <istream>
#include <optional>
#include <string>
#include <string_view>

#include "base/result.h"

namespace archivefs::sim {

// Takes UTF-8 or any code page, UTF-16 and UTF-32, with LF, CRLF or CR. Byte-order marks are
// dropped. Characters outside ASCII stay distinct, but are not converted to any one encoding.
class LineReader {
 public:
  static constexpr size_t kMaxLineLength = 4096;

  explicit LineReader(std::istream& input) : input_(input) {}

  // Returns the next line, which is valid until the next call, or nothing at the end of the text.
  Result<std::optional<std::string_view>> Next();

  // Returns the number of the line that was read last, counting from 1.
  uint64_t number() const { return number_; }

 private:
  void Refill();
  void DetectEncoding();
  std::optional<uint32_t> NextUnit();

  std::istream& input_;
  std::string buffer_;
  size_t position_ = 0;
  size_t unit_size_ = 0;  // The bytes in a code unit, or 0 before the first read.
  bool big_endian_ = false;
  bool after_return_ = false;
  std::string line_;
  uint64_t number_ = 0;
};

}  // namespace archivefs::sim
