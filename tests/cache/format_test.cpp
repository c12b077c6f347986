// The worked examples of docs/internals/format.md.
#include "cache/label.h"
#include "store_fixture.h"

namespace archivefs {
namespace {

std::string HexOf(std::string_view bytes) {
  std::string hex;
  for (const uint8_t byte : AsBytes(bytes)) hex += fmt::format("{:02x}", byte);
  return hex;
}

TEST(CacheLabel, IsStoredAsDocumented) {
  const MemberId first{0x1111111111111111};
  const MemberId second{0x2222222222222222};
  FakeEnv env;
  Must(WriteCacheLabel(env, "/", {kTestPool, second, 3, {first, second}}));
  EXPECT_EQ(HexOf(Contents(env, "/label")),
            "41465343414348450100000034000000"
            "000102030405060708090a0b0c0d0e0f"
            "22222222222222220300000000000000"
            "02000000111111111111111122222222"
            "22222222dd1b0b2d");
}

TEST_F(StoreTest, ABlobIsStoredAsDocumented) {
  const std::string data = std::string(kBlockSize, 'a') + "hello";
  Must(store->Append(BlobId{42}, AsBytes(data).first(data.size() - 2)));
  const LogTail tail = Must(store->Append(BlobId{42}, AsBytes(data).last(2)));
  EXPECT_EQ(tail.checksum, 0x7286e0e6U);
  const std::string file = Contents(env, "/a/blobs/000000000000002a");
  EXPECT_EQ(HexOf(file.substr(0, 80)),
            "414653424c4f4246010000001c000000"
            "000102030405060708090a0b0c0d0e0f"
            "2a0000000000000000800000ad3e6751"
            "00000000000000000000000000000000"
            "ca790f7b00800000e6e0867205000000");
  EXPECT_EQ(file.find_first_not_of('\0', 80), 69632U);
  EXPECT_TRUE(file.substr(69632) == data);
}

}  // namespace
}  // namespace archivefs
