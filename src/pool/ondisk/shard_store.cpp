#include "pool/ondisk/shard_store.h"

#include <charconv>

namespace archivefs {

ShardKey ShardName::key() const {
  return {ShardArea::kData, fmt::format("{:016x}-{:016x}-{:02x}", Raw(blob), attempt, index)};
}

std::optional<ShardName> ShardName::Parse(std::string_view text) {
  constexpr size_t kField = 17;  // Sixteen digits and a dash.
  if (text.size() != 2 * kField + 2) return std::nullopt;
  const char* const end = text.data() + text.size();
  uint64_t blob = 0;
  ShardName name;
  std::from_chars(text.data(), end, blob, 16);
  std::from_chars(&text[kField], end, name.attempt, 16);
  std::from_chars(&text[2 * kField], end, name.index, 16);
  name.blob = BlobId{blob};
  if (name.key().name != text) return std::nullopt;
  return name;
}

}  // namespace archivefs
