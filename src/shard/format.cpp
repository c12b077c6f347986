#include "shard/format.h"

#include <algorithm>
#include <string_view>

#include "base/check.h"
#include "base/coding.h"

namespace archivefs {
namespace {

constexpr std::string_view kShardMagic = "AFSSHARD";
constexpr uint64_t kHeaderAlignment = 4 * kKiB;
constexpr uint64_t kFragmentAlignment = 64;  // Keeps ISA-L on its vector code.
constexpr uint64_t kFixedFieldsSize = 48;

constexpr uint64_t HeaderFrameSize(uint64_t stripes) {
  return kFrameOverhead + kFixedFieldsSize + stripes * sizeof(uint32_t);
}

// Returns the frame's own CRC field. A CRC over the whole frame, that field included, would have
// the same value for every frame.
uint32_t ChecksumOfFrame(Bytes frame) {
  return Decoder(frame.last(sizeof(uint32_t))).Get<uint32_t>();
}

Result<ShardHeader> ParseHeaderBody(const Frame& frame) {
  Decoder in(frame.body);
  ShardHeader header;
  ShardSet& set = header.set;
  set.version = frame.version;
  set.pool = in.GetPoolId();
  set.blob = BlobId{in.Get<uint64_t>()};
  set.attempt = in.Get<uint64_t>();
  set.length = in.Get<uint64_t>();
  const auto fragment_size = in.Get<uint32_t>();
  set.kind = BlobKind{in.Get<uint8_t>()};
  set.data = in.Get<uint8_t>();
  set.parity = in.Get<uint8_t>();
  header.index = in.Get<uint8_t>();
  if (!in.ok() || fragment_size != kFragmentSize || !set.IsValid() ||
      header.index >= set.shards() || in.remaining() != set.stripes() * sizeof(uint32_t)) {
    return Fail(Code::kCorrupt, "its fields describe no possible shard");
  }
  header.fragment_checksums.resize(set.stripes());
  for (uint32_t& checksum : header.fragment_checksums) checksum = in.Get<uint32_t>();
  return header;
}

Result<ShardHeader> ReadHeaderFrame(File& file) {
  // Every shard is longer than this, and most headers fit in it.
  std::vector<uint8_t> frame(kHeaderAlignment);
  frame.resize(TRY(file.Read(0, frame)));
  const uint64_t size = TRY(FrameSize(kShardMagic, frame));
  if (size > HeaderFrameSize(kMaxStripes)) return Fail(Code::kCorrupt, "its length is impossible");
  const size_t have = frame.size();
  if (size > have && size > TRY(file.Size())) return Fail(Code::kCorrupt, "it is cut short");
  frame.resize(size);
  if (size > have) TRY(file.ReadExactly(have, MutableBytes(frame).subspan(have)));
  const Frame decoded = TRY(DecodeFrame(kShardMagic, CurrentVersions().shard, frame));
  ShardHeader header = TRY(ParseHeaderBody(decoded));
  header.checksum = ChecksumOfFrame(frame);
  return header;
}

}  // namespace

bool ShardSet::IsValid() const {
  return version >= 1 && kind >= BlobKind::kData && kind <= BlobKind::kCatalogChanges &&
         data >= 1 && data <= kMaxShards && parity <= kMaxShards - data && length >= 1 &&
         length <= kMaxStripes * stripe_size();
}

uint64_t ShardSet::HeaderSize() const {
  return RoundUp(HeaderFrameSize(stripes()), kHeaderAlignment);
}

uint64_t ShardSet::FileSize() const { return FragmentInFile(stripes() - 1).end(); }

Range ShardSet::FragmentInFile(uint64_t stripe) const {
  const uint64_t held = std::min(stripe_size(), length - stripe * stripe_size());
  return {HeaderSize() + stripe * kFragmentSize, RoundUp(DivideUp(held, data), kFragmentAlignment)};
}

Range ShardSet::FragmentInBlob(uint64_t stripe, uint32_t index) const {
  const uint64_t size = FragmentInFile(stripe).length;
  const uint64_t offset = std::min(length, stripe * stripe_size() + index * size);
  return {offset, std::min(size, length - offset)};
}

Result<ShardHeader> ReadShardHeader(File& file) {
  Result<ShardHeader> header = ReadHeaderFrame(file);
  if (!header) return Fail("the shard's header", header.error());
  return header;
}

Status CheckShardPadding(File& file, const ShardSet& set) {
  const uint64_t size = TRY(file.Size());
  if (size != set.FileSize()) {
    return Fail(Code::kCorrupt, "the shard has {} bytes instead of {}", size, set.FileSize());
  }
  const uint64_t start = HeaderFrameSize(set.stripes());
  std::string padding(set.HeaderSize() - start, '\0');
  TRY(file.ReadExactly(start, AsMutableBytes(padding)));
  if (padding != std::string(padding.size(), '\0')) {
    return Fail(Code::kCorrupt, "the padding after the shard's header is damaged");
  }
  return {};
}

std::string EncodeShardHeader(ShardHeader& header) {
  const ShardSet& set = header.set;
  CHECK(set.IsValid() && header.fragment_checksums.size() == set.stripes());
  Encoder body;
  body.PutBytes(set.pool.bytes).Put(Raw(set.blob)).Put(set.attempt).Put(set.length);
  body.Put(static_cast<uint32_t>(kFragmentSize)).Put(Raw(set.kind));
  for (const uint32_t field : {set.data, set.parity, header.index}) {
    body.Put(static_cast<uint8_t>(field));
  }
  for (const uint32_t checksum : header.fragment_checksums) body.Put(checksum);
  std::string bytes = EncodeFrame(kShardMagic, set.version, body.str());
  header.checksum = ChecksumOfFrame(AsBytes(bytes));
  bytes.resize(set.HeaderSize());
  return bytes;
}

}  // namespace archivefs
