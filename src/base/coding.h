// Little-endian fields, and the frame around every small stored record (docs/internals/format.md).
#pragma once

#include <concepts>
#include <cstdint>
#include <string>
#include <string_view>

#include "base/bytes.h"
#include "base/format_versions.h"
#include "base/ids.h"
#include "base/result.h"

namespace archivefs {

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

// A frame is an 8-byte magic, the structure's version, the body's length, the body, and a CRC-32C
// of all that.
inline constexpr size_t kFramePrefixSize = 16;
inline constexpr size_t kFrameOverhead = kFramePrefixSize + 4;

struct Frame {
  uint32_t version = 0;
  Bytes body;  // Points into the input of DecodeFrame.
};

std::string EncodeFrame(std::string_view magic, uint32_t version, std::string_view body);

// Returns the size of a whole frame, given its first kFramePrefixSize bytes. The size has not been
// checked against the CRC.
Result<uint64_t> FrameSize(std::string_view magic, Bytes prefix);

// Decodes the frame at the start of `input`. Fails with kCorrupt if the frame is damaged, and with
// kTooNew if it is sound but its version is above `newest_version`.
Result<Frame> DecodeFrame(std::string_view magic, uint32_t newest_version, Bytes input);

}  // namespace archivefs
