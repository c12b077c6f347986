#include "base/coding.h"

#include <algorithm>
#include <limits>

#include "base/check.h"
#include "base/crc32c.h"

namespace archivefs {
namespace {
constexpr size_t kMagicSize = 8;
}  // namespace

Encoder& Encoder::PutBytes(Bytes bytes) {
  out_ += AsText(bytes);
  return *this;
}

Encoder& Encoder::PutString(std::string_view text) {
  CHECK(text.size() <= std::numeric_limits<uint32_t>::max());
  return Put(static_cast<uint32_t>(text.size())).PutBytes(AsBytes(text));
}

Bytes Decoder::GetBytes(size_t size) {
  ok_ = ok_ && size <= rest_.size();
  if (!ok_) return {};
  const Bytes bytes = rest_.first(size);
  rest_ = rest_.subspan(size);
  return bytes;
}

std::string_view Decoder::GetString() { return AsText(GetBytes(Get<uint32_t>())); }

PoolId Decoder::GetPoolId() {
  PoolId id;
  const Bytes bytes = GetBytes(id.bytes.size());
  std::copy(bytes.begin(), bytes.end(), id.bytes.begin());
  return id;
}

std::string EncodeFrame(std::string_view magic, uint32_t version, std::string_view body) {
  CHECK(magic.size() == kMagicSize && version >= 1);
  Encoder frame;
  frame.PutBytes(AsBytes(magic)).Put(version).PutString(body);
  return frame.Put(Crc32c(AsBytes(frame.str()))).str();
}

Result<uint64_t> FrameSize(std::string_view magic, Bytes prefix) {
  Decoder in(prefix);
  const std::string_view found = AsText(in.GetBytes(kMagicSize));
  in.Get<uint32_t>();
  const uint64_t body_size = in.Get<uint32_t>();
  if (!in.ok() || found != magic) return Fail(Code::kCorrupt, "it does not start with {}", magic);
  return body_size + kFrameOverhead;
}

Result<Frame> DecodeFrame(std::string_view magic, uint32_t newest_version, Bytes input) {
  const uint64_t size = TRY(FrameSize(magic, input));
  if (size > input.size()) return Fail(Code::kCorrupt, "it is cut short");
  Decoder in(input.subspan(kMagicSize));
  const auto version = in.Get<uint32_t>();
  const Bytes body = AsBytes(in.GetString());
  if (in.Get<uint32_t>() != Crc32c(input.first(size - sizeof(uint32_t)))) {
    return Fail(Code::kCorrupt, "its checksum is wrong");
  }
  if (version == 0) return Fail(Code::kCorrupt, "its version is 0");
  if (version > newest_version) {
    return Fail(Code::kTooNew,
                "it has format {}, and this program reads up to {}; upgrade archivefs", version,
                newest_version);
  }
  return Frame{version, body};
}

}  // namespace archivefs
