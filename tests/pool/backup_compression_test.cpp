#include "pool/ondisk/backup_compression.h"

#include <gtest/gtest.h>

#include <algorithm>

#include "support/result_matchers.h"
#include "support/scratch.h"

namespace archivefs {
namespace {

ByteSource SourceOver(const std::string& bytes) {
  return [&bytes](uint64_t offset, MutableBytes out) {
    std::ranges::copy(AsBytes(bytes).subspan(offset, out.size()), out.begin());
    return Status();
  };
}

// Reads in pieces that do not line up with the blocks.
template <typename Reader>
Result<std::string> ReadInOddPieces(Reader reader) {
  constexpr size_t kPiece = 300'001;
  std::string bytes(reader.size(), '\0');
  for (size_t at = 0; at < bytes.size(); at += kPiece) {
    TRY(reader.Read(at, AsMutableBytes(bytes).subspan(at, std::min(kPiece, bytes.size() - at))));
  }
  return bytes;
}

Result<std::string> Decompressed(const std::string& stored) {
  return ReadInOddPieces(TRY(BackupDecompressor::Open(SourceOver(stored), stored.size())));
}

TEST(BackupCompression, GivesTheSameBytesHoweverMuchIsKeptInMemory) {
  const std::string plain =
      RandomBytes(kMiB + 5, 1) + std::string(2 * kMiB, 'x') + RandomBytes(999, 2);
  const auto compress = [&](uint64_t max_kept) {
    return Must(
        ReadInOddPieces(Must(BackupCompressor::Open(SourceOver(plain), plain.size(), max_kept))));
  };
  const std::string stored = compress(kGiB);
  EXPECT_LT(stored.size(), kMiB + 4 * kKiB);
  EXPECT_TRUE(compress(0) == stored);
  EXPECT_TRUE(compress(kMiB + 100) == stored);
  EXPECT_TRUE(Must(Decompressed(stored)) == plain);
}

TEST(BackupCompression, NoticesASourceThatChangesBetweenThePasses) {
  std::string plain = RandomBytes(2 * kMiB, 1);
  BackupCompressor compressor = Must(BackupCompressor::Open(SourceOver(plain), plain.size(), 0));
  ++plain[7];
  EXPECT_TRUE(FailsWith(ReadInOddPieces(std::move(compressor)), Code::kCorrupt));
}

TEST(BackupCompression, RefusesADamagedIndexAndAShortBlob) {
  const std::string plain(5000, 'x');
  const std::string stored =
      Must(ReadInOddPieces(Must(BackupCompressor::Open(SourceOver(plain), plain.size()))));
  for (size_t at = 0; at < stored.size(); ++at) {
    EXPECT_TRUE(FailsWith(Decompressed(stored.substr(0, at)), Code::kCorrupt)) << at;
  }
  for (size_t at = 0; at < 16; ++at) {
    std::string damaged = stored;
    damaged[at] = '\xff';
    EXPECT_TRUE(FailsWith(Decompressed(damaged), Code::kCorrupt)) << at;
  }
}

}  // namespace
}  // namespace archivefs
