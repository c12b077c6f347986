#include "shard/format.h"

#include <set>
#include <string>

#include "base/coding.h"
#include "base/crc32c.h"
#include "stored_blob.h"
#include "support/result_matchers.h"
#include "support/scratch.h"

namespace archivefs {
namespace {

std::string FromHex(std::string_view hex) {
  std::string bytes;
  for (size_t at = 0; at < hex.size(); at += 2) {
    bytes += static_cast<char>(std::stoi(std::string(hex.substr(at, 2)), nullptr, 16));
  }
  return bytes;
}

Result<ShardHeader> HeaderOf(const std::string& contents) {
  FakeEnv env;
  Must(ReplaceFile(env, "/shard", contents));
  return ReadShardHeader(*Must(env.Open("/shard", OpenMode::kRead)));
}

// A one-stripe shard with some of its header overwritten, and the frame's CRC set to match.
std::string Patched(std::string shard, size_t offset, const std::string& patch) {
  constexpr size_t kCrcOffset = 68;
  shard.replace(offset, patch.size(), patch);
  const uint32_t crc = Crc32c(AsBytes(shard).first(kCrcOffset));
  return shard.replace(kCrcOffset, 4, Encoder().Put(crc).str());
}

// The worked example of docs/internals/format.md. These bytes are on people's disks: never change
// them.
TEST(ShardFormat, FrozenSample) {
  const std::string text =
      "Disks that sleep last longer, and shards that describe themselves outlive their catalog.";
  const std::vector<std::pair<std::string, std::string>> frozen = {
      {"41465353484152440100000034000000a0a1a2a3a4a5a6a7a8a9aaabacadaeaf0700000000000000"
       "887766554433221158000000000000000000020001020200f4a9d4c24c9ccf0b",
       "4469736b73207468617420736c656570206c617374206c6f6e6765722c20616e6420736861726473"
       "2074686174206465736372696265207468656d73656c7665"},
      {"41465353484152440100000034000000a0a1a2a3a4a5a6a7a8a9aaabacadaeaf0700000000000000"
       "887766554433221158000000000000000000020001020201ed3c21b2f6348b59",
       "73206f75746c69766520746865697220636174616c6f672e00000000000000000000000000000000"
       "000000000000000000000000000000000000000000000000"},
      {"41465353484152440100000034000000a0a1a2a3a4a5a6a7a8a9aaabacadaeaf0700000000000000"
       "8877665544332211580000000000000000000200010202020fe8c45e444ac6aa",
       "f85192639b341ded9dd13c64159b92d331e292631e35e0a337bdbc391610be373210b734be3932b7"
       "103a34be3a1032bcb7bf39ba31bc103a34bcb8b7bc363bbc"},
      {"41465353484152440100000034000000a0a1a2a3a4a5a6a7a8a9aaabacadaeaf0700000000000000"
       "887766554433221158000000000000000000020001020203a1e483a6ec2b117f",
       "8b376366e0dd96e8683cd1ee98991acb549aee641a529932d1d6232eefebd4d1d7ebdad3d42ed7da"
       "eb2cd3d42cebd723da212e27d523eb2cd323d0da2324d923"},
  };
  StoredBlob blob(2, 2, text.size());
  blob.set.version = 1;
  const auto results = Must(blob.Write(blob.set, SourceOf(text), blob.All()));
  for (const uint32_t index : blob.All()) {
    std::string expected = FromHex(frozen.at(index).first);
    blob.checksums[index] = Decoder(AsBytes(expected).last(4)).Get<uint32_t>();
    expected.resize(4096);
    expected += FromHex(frozen.at(index).second);
    EXPECT_EQ(blob.Contents(index), expected);
    EXPECT_EQ(Must(results[index]), blob.checksums[index]);
    blob.SetContents(index, expected);
  }
  EXPECT_EQ(Must(ReadRange(*blob.Reader(), {0, text.size()})), text);
  EXPECT_EQ(Must(ReadRange(*blob.Reader({0, 1}), {0, text.size()})), text);
}

// Each checksum covers a whole shard, so this pins the order of stripes and fragments too.
TEST(ShardFormat, FrozenChecksumsOfSeveralStripes) {
  std::string bytes(1'000'000, '\0');
  for (size_t at = 0; at < bytes.size(); ++at) bytes[at] = static_cast<char>(at % 251);
  StoredBlob blob(3, 2, bytes.size());
  blob.set.version = 1;
  std::vector<uint32_t> checksums;
  for (auto& result : Must(blob.Write(blob.set, SourceOf(bytes), {}))) {
    checksums.push_back(Must(result));
  }
  EXPECT_THAT(checksums, testing::ElementsAre(0x4b8f5f35U, 0x923c4c29U, 0x4d063593U, 0x83980866U,
                                              0x12f33087U));
}

TEST(ShardFormat, HeaderDescribesItsShard) {
  StoredBlob blob(3, 2, 3 * kFragmentSize + 5);
  for (const uint32_t index : blob.All()) {
    const ShardHeader header = Must(HeaderOf(blob.Contents(index)));
    EXPECT_EQ(header.set, blob.set);
    EXPECT_EQ(header.index, index);
    EXPECT_EQ(header.fragment_checksums.size(), 2);
    EXPECT_EQ(header.checksum, blob.checksums[index]);
  }
  EXPECT_EQ(std::set(blob.checksums.begin(), blob.checksums.end()).size(), 5);
}

TEST(ShardFormat, HeaderOfAHugeBlobSpansPages) {
  ShardHeader header{.set = TestSet(2, 1, 20 * kGiB + 1), .index = 2};
  header.set.kind = BlobKind::kCatalogCopy;
  for (uint32_t i = 0; i < header.set.stripes(); ++i) header.fragment_checksums.push_back(i);
  const std::string bytes = EncodeShardHeader(header);
  const ShardHeader read = Must(HeaderOf(bytes));
  EXPECT_EQ(read.set, header.set);
  EXPECT_TRUE(read.fragment_checksums == header.fragment_checksums);
  EXPECT_EQ(header.set.FileSize(), bytes.size() + 10 * kGiB + 64);
  EXPECT_TRUE(FailsWith(HeaderOf(bytes.substr(0, 8192)), Code::kCorrupt, "cut short"));
}

TEST(ShardFormat, HeaderGrowsByPages) {
  EXPECT_EQ(TestSet(1, 0, 1007 * kFragmentSize).HeaderSize(), 4096);
  EXPECT_EQ(TestSet(1, 0, 1007 * kFragmentSize + 1).HeaderSize(), 8192);
}

TEST(ShardFormat, OverheadIsBounded) {
  for (const uint32_t data : {1U, 2U, 3U, 7U, 15U, 255U}) {
    for (const uint64_t length : {uint64_t{1}, kMiB + 1, 256 * kMiB - 4095, 256 * kMiB}) {
      EXPECT_LE(RoundUp(TestSet(data, 0, length).FileSize(), 4096), length / data + kShardOverhead);
    }
  }
}

TEST(ShardFormat, Limits) {
  EXPECT_TRUE(TestSet(254, 1, 1).IsValid());
  EXPECT_FALSE(TestSet(254, 2, 1).IsValid());
  EXPECT_FALSE(TestSet(2, ~0U, 1).IsValid());
  EXPECT_FALSE(TestSet(0, 2, 1).IsValid());
  EXPECT_FALSE(TestSet(1, 0, 0).IsValid());
  EXPECT_TRUE(TestSet(1, 0, 512 * kGiB).IsValid());
  EXPECT_FALSE(TestSet(1, 0, 512 * kGiB + 1).IsValid());
}

TEST(ShardFormat, RefusesImpossibleFieldsUnderARightChecksum) {
  const std::string shard = StoredBlob(2, 1, 100).Contents(0);
  EXPECT_EQ(Must(HeaderOf(Patched(shard, 63, FromHex("02")))).index, 2);
  const std::vector<std::pair<size_t, std::string>> patches = {
      {48, "00"},                // No length.
      {48, "01000400"},          // Two stripes, and one checksum.
      {48, "ffffffffffffffff"},  // A length that overflows.
      {56, "00000100"},          // Another fragment size.
      {60, "00"},                // Unknown kinds.
      {60, "04"},
      {61, "00"},  // No data shards.
      {62, "fe"},  // 256 shards.
      {63, "03"},  // An index past the last.
  };
  for (const auto& [offset, hex] : patches) {
    EXPECT_TRUE(FailsWith(HeaderOf(Patched(shard, offset, FromHex(hex))), Code::kCorrupt,
                          "no possible shard"))
        << offset << " " << hex;
  }
}

TEST(ShardFormat, RefusesGarbage) {
  const std::string shard = StoredBlob(2, 1, 100).Contents(0);
  for (size_t size = 0; size < 72; ++size) {
    EXPECT_TRUE(FailsWith(HeaderOf(shard.substr(0, size)), Code::kCorrupt));
    EXPECT_TRUE(FailsWith(HeaderOf(shard.substr(0, size) + RandomBytes(99, size)), Code::kCorrupt));
    if (size >= 48) continue;
    EXPECT_TRUE(
        FailsWith(HeaderOf(EncodeFrame("AFSSHARD", 1, shard.substr(16, size))), Code::kCorrupt));
  }
}

TEST(ShardFormat, LaterVersionIsTooNew) {
  StoredBlob blob(2, 1, 1000);
  blob.SetContents(0,
                   Patched(blob.Contents(0), 8, Encoder().Put(CurrentVersions().shard + 1).str()));
  EXPECT_TRUE(FailsWith(HeaderOf(blob.Contents(0)), Code::kTooNew, "upgrade"));

  const auto reader = blob.Reader();
  Must(blob.ReadsBack(*reader));
  EXPECT_EQ(reader->faults().at(0).error.code, Code::kTooNew);
  EXPECT_TRUE(FailsWith(blob.ReadsBack(*blob.Reader({2})), Code::kTooNew, "upgrade"));
}

}  // namespace
}  // namespace archivefs
