// Pools that earlier releases wrote can be opened, recovered and extracted, on real files.
#include <boost/filesystem/operations.hpp>

#include "pool/recovery/extract.h"
#include "pool/status.h"
#include "sample_pool.h"
#include "support/scratch.h"

namespace archivefs {
namespace {

class FrozenPool : public SampleTest {
 protected:
  void SetUp() override { UnpackSample(format(), top); }

  std::unique_ptr<Pool> Open() const {
    return Must(
        Pool::Open(Must(LoadConfig(Env::Posix(), top / "pool.toml")), Pool::Mode::kStepped));
  }

  // Removes all but two of the three disks, and returns those two.
  std::vector<Path> KeepOnlyDisks() const {
    for (const char* name : {"cache", "pool.toml", "d1"}) boost::filesystem::remove_all(top / name);
    return {top / "d3", top / "d2"};
  }

  ScratchDirectory scratch;
  const Path top = scratch.path();
};

TEST_P(FrozenPool, OpensReadsAndGoesOn) {
  ASSERT_GT(boost::filesystem::file_size(top / "cache/catalog.db-wal"), 0);
  const std::unique_ptr<Pool> pool = Open();
  ExpectFlushedFiles(*pool);
  EXPECT_EQ(ContentsOf(*pool, "logged"), CountTo(1000));
  EXPECT_GT(Must(pool->Flush({})), 0);
  EXPECT_THAT(Must(Must(pool->meta().CreateImage({})).file->Audit({})), testing::IsEmpty());
  EXPECT_EQ(Must(GetStatus(*pool)).health, Health::kOk);
  Must(pool->Close());
}

TEST_P(FrozenPool, IsRecoveredFromItsDisks) {
  const RecoverReport report =
      Must(RecoverWithoutConfig({top / "pool.toml", {top / "cache"}, KeepOnlyDisks()}, {}));
  EXPECT_THAT(report.warnings, testing::IsEmpty());
  const std::unique_ptr<Pool> pool = Open();
  ExpectFlushedFiles(*pool);
  Must(pool->Close());
}

TEST_P(FrozenPool, IsExtractedFromItsDisks) {
  EXPECT_EQ(Must(Extract({.to = top / "out", .disks = KeepOnlyDisks()}, {})).files, 5);
  EXPECT_TRUE(Must(ReadFile(Env::Posix(), top / "out/soft", kMiB)) == CountTo(kColdLines));
  EXPECT_EQ(Must(ReadFile(Env::Posix(), top / "out/second", kMiB)), "second flush\n");
}

INSTANTIATE_TEST_SUITE_P(Formats, FrozenPool, EachFormatWith({NoBump(), BumpOfAll()}),
                         SampleTest::Name);

}  // namespace
}  // namespace archivefs
