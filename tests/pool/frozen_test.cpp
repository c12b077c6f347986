// Pools that earlier versions wrote stay readable. tests/data/README.md says what is in them.
#include <boost/filesystem/operations.hpp>

#include "base/coding.h"
#include "config/loader.h"
#include "pool/maintenance/destage.h"
#include "pool/pool.h"
#include "pool/posix/attributes.h"
#include "pool/posix/xattrs.h"
#include "pool/recovery/extract.h"
#include "pool/recovery/recover.h"
#include "pool/status.h"
#include "pool/txn/tree_walk.h"
#include "spinmgr/device/subprocess.h"
#include "support/result_matchers.h"
#include "support/scratch.h"

namespace archivefs {
namespace {

// What `seq 1 last` prints.
std::string CountTo(int last) {
  std::string text;
  for (int number = 1; number <= last; ++number) text += std::to_string(number) + "\n";
  return text;
}

class FrozenPool : public testing::TestWithParam<uint32_t> {
 protected:
  void SetUp() override {
    const std::string archive =
        fmt::format("{}/tests/data/format-{}.tar.gz", SOURCE_DIR, GetParam());
    Must(RunCommand({"tar", "-xzf", archive, "-C", top.string()}, 1min, {}));
  }

  std::unique_ptr<Pool> Open() const {
    return Must(
        Pool::Open(Must(LoadConfig(Env::Posix(), top / "pool.toml")), Pool::Mode::kStepped));
  }

  static std::string Get(Pool& pool, const std::string& path) {
    const Inode inode = Must(ResolvePath(pool.meta(), path));
    return Must(pool.reader().ReadNow({inode.id, 0, inode.size}));
  }

  static void ExpectFlushedFiles(Pool& pool) {
    EXPECT_TRUE(Get(pool, "dir/cold") == CountTo(kColdLines));
    EXPECT_EQ(Get(pool, "second"), "second flush\n");
    EXPECT_TRUE(Get(pool, "sparse") == std::string(500'000, '\0') + "end");
    const Inode cold = Must(ResolvePath(pool.meta(), "dir/cold"));
    EXPECT_EQ(Must(ResolvePath(pool.meta(), "hard")).id, cold.id);
    EXPECT_EQ(cold.mode & 07777, 0640);
    EXPECT_EQ(cold.mtime, (Timestamp{1'000'000'000, 123'456'789}));
    EXPECT_EQ(Must(GetXattr(pool.meta(), cold.id, "user.colour")), "blue");
    EXPECT_EQ(Must(ReadSymlink(pool.meta(), Must(ResolvePath(pool.meta(), "soft")).id)),
              "dir/cold");
    EXPECT_EQ(ErrnoOf(ResolvePath(pool.meta(), "deleted")), ENOENT);
  }

  // Of those, one is gone too.
  std::vector<Path> KeepOnlyDisks() const {
    for (const char* name : {"cache", "pool.toml", "d1"}) boost::filesystem::remove_all(top / name);
    return {top / "d3", top / "d2"};
  }

  static constexpr int kColdLines = 48'000;  // More than one stripe.
  ScratchDirectory scratch;
  const Path top = scratch.path();
};

TEST_P(FrozenPool, OpensReadsAndGoesOn) {
  ASSERT_GT(boost::filesystem::file_size(top / "cache/catalog.db-wal"), 0);
  const std::unique_ptr<Pool> pool = Open();
  ExpectFlushedFiles(*pool);
  EXPECT_EQ(Get(*pool, "logged"), CountTo(1000));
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

// A new format fails here until it has a sample.
INSTANTIATE_TEST_SUITE_P(Formats, FrozenPool, testing::Range(uint32_t{1}, kFormatVersion + 1));

}  // namespace
}  // namespace archivefs
