#include "stored_blob.h"

#include <algorithm>
#include <cstring>
#include <numeric>

#include "base/crc32c.h"
#include "support/result_matchers.h"
#include "support/scratch.h"

namespace archivefs {

ShardSet TestSet(uint32_t data, uint32_t parity, uint64_t length) {
  ShardSet set{.blob = BlobId{7},
               .attempt = 0x1122334455667788,
               .data = data,
               .parity = parity,
               .length = length};
  std::iota(set.pool.bytes.begin(), set.pool.bytes.end(), uint8_t{0xa0});
  return set;
}

ByteSource SourceOf(const std::string& bytes) {
  return [&bytes](uint64_t offset, MutableBytes out) -> Status {
    if (offset + out.size() > bytes.size()) return Fail(Code::kInvalid, "read past the blob");
    std::memcpy(out.data(), &bytes[offset], out.size());
    return {};
  };
}

Result<std::string> ReadRange(ShardReader& reader, Range range) {
  std::string bytes(range.length, '?');
  TRY(reader.Read(range.offset, AsMutableBytes(bytes)));
  return bytes;
}

Indexes Blamed(const ShardReader& reader) {
  Indexes indexes;
  for (const ShardFault& fault : reader.faults()) indexes.push_back(fault.index);
  return indexes;
}

StoredBlob::StoredBlob(uint32_t data, uint32_t parity, uint64_t length)
    : set(TestSet(data, parity, length)), bytes(RandomBytes(length, length)) {
  for (const uint32_t index : All()) env.MakeDirectories(PathOf(index).parent_path());
  for (auto& result : Must(Write(set, SourceOf(bytes), All()))) checksums.push_back(Must(result));
}

Path StoredBlob::PathOf(uint32_t index) { return fmt::format("/disk{}/shard", index); }

Result<std::vector<Result<uint32_t>>> StoredBlob::Write(const ShardSet& as,
                                                        const ByteSource& source,
                                                        const Indexes& which) {
  std::vector<std::unique_ptr<File>> owned;
  std::vector<File*> files(as.shards());
  for (const uint32_t index : which) {
    files[index] = owned.emplace_back(Must(env.Open(PathOf(index), OpenMode::kReplace))).get();
    Must(env.SyncDirectory(PathOf(index).parent_path()));
  }
  return WriteShards(as, files, source, *executor);
}

Indexes StoredBlob::All() const {
  Indexes all(set.shards());
  std::iota(all.begin(), all.end(), 0);
  return all;
}

std::unique_ptr<ShardReader> StoredBlob::Reader(Indexes missing) {
  const auto open = [this, missing = std::move(missing)](uint32_t index) {
    const bool gone = std::count(missing.begin(), missing.end(), index) > 0;
    return env.Open(gone ? "/gone" : PathOf(index), OpenMode::kRead);
  };
  return std::make_unique<ShardReader>(set, checksums, open, *executor);
}

Status StoredBlob::ReadsBack(ShardReader& reader) const {
  const std::string read = TRY(ReadRange(reader, {0, set.length}));
  EXPECT_TRUE(read == bytes) << "wrong bytes";
  return {};
}

std::string StoredBlob::Contents(uint32_t index) {
  return Must(ReadFile(env, PathOf(index), kGiB));
}

void StoredBlob::SetContents(uint32_t index, const std::string& contents) {
  Must(ReplaceFile(env, PathOf(index), contents));
}

void StoredBlob::Damage(uint64_t stripe, uint32_t index) {
  env.FlipBit(PathOf(index), set.FragmentInFile(stripe).offset + 1);
}

void StoredBlob::Forge(uint64_t stripe, uint32_t index) {
  const auto file = Must(env.Open(PathOf(index), OpenMode::kReadWrite));
  const Range place = set.FragmentInFile(stripe);
  const std::string forged = RandomBytes(place.length, index);
  ShardHeader header = Must(ReadShardHeader(*file));
  header.fragment_checksums[stripe] = Crc32c(AsBytes(forged));
  Must(file->Write(place.offset, AsBytes(forged)));
  Must(file->Write(0, AsBytes(EncodeShardHeader(header))));
  checksums[index] = header.checksum;
}

}  // namespace archivefs
