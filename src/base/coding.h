// Little-endian fields, and the frame around every small stored record (docs/internals/format.md).
#pragma once

#include <concepts>
#include <cstdint>
#include <string>
#include <string_view>

#include "base/bytes.h"
#include "base/ids.h"
#include "base/result.h"

namespace archivefs {

// The newest version of the stored format that this program reads, and the one that it writes.
inline constexpr uint32_t kFormatVersion = 1;

class Encoder {
 public:
  template <std::unsigned_integral T>
  Encoder& Put(T value) {
    for (size_t i = 0; i < sizeof(T); ++i) out_ += static_cast<char>(value >> (8 * i));
    return *this;
  }
  Encoder& PutBytes(Bytes bytes);
  Encoder& PutString(std::string_view text);  // A 32-bit length, then the bytes.

  const std::string& str() const { return out_; }

 private:
  std::string out_;
};

// Reading past the end yields zeros and clears ok(), so a parser can check once, at the end.
class Decoder {
 public:
  explicit Decoder(Bytes input) : rest_(input) {}

  template <std::unsigned_integral T>
  T Get() {
    uint64_t value = 0;
    const Bytes bytes = GetBytes(sizeof(T));
    for (size_t i = 0; i < bytes.size(); ++i) value |= uint64_t{bytes[i]} << (8 * i);
    return static_cast<T>(value);
  }
  Bytes GetBytes(size_t size);
  std::string_view GetString();
  PoolId GetPoolId();

  bool ok() const { return ok_; }
  size_t remaining() const { return rest_.size(); }

 private:
  Bytes rest_;
  bool ok_ = true;
};

// A frame is an 8-byte magic, the format version, the body's length, the body, and a CRC-32C of
// all that.
inline constexpr size_t kFramePrefixSize = 16;
inline constexpr size_t kFrameOverhead = kFramePrefixSize + 4;

std::string EncodeFrame(std::string_view magic, std::string_view body);

// The size of the whole frame, going by its first kFramePrefixSize bytes. Not yet verified.
Result<uint64_t> FrameSize(std::string_view magic, Bytes prefix);

// The body of the frame that starts `input`. Fails with kCorrupt, or with kTooNew for a sound frame
// of a later version.
Result<Bytes> DecodeFrame(std::string_view magic, Bytes input);

}  // namespace archivefs
