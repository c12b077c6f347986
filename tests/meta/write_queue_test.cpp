#include "meta/sqlite/write_queue.h"

#include <random>

#include "base/crc32c.h"
#include "base/directory_env.h"
#include "meta/sqlite/files.h"
#include "meta/sqlite/pages.h"
#include "support/faults.h"
#include "support/scratch.h"

namespace archivefs {
namespace {

class WriteQueueTest : public testing::Test {
 protected:
  WriteQueueTest() { queue.Defer(); }

  static std::string ReadAll(File& file) {
    std::string bytes(Must(file.Size()), '\0');
    Must(file.Read(0, AsMutableBytes(bytes)));
    return bytes;
  }

  std::string Stored(const char* name) { return Must(ReadFile(*env, name, kMiB)); }

  FakeEnv disk;
  const std::unique_ptr<Env> env = MakeDirectoryEnv(disk, "/");
  WriteQueue queue{*env};
  const std::unique_ptr<File> main = Must(queue.Open(kCatalogFile, OpenMode::kCreate));
  const std::unique_ptr<File> wal = Must(queue.Open(kCatalogWalFile, OpenMode::kCreate));
};

TEST_F(WriteQueueTest, ReadsSeeEverythingAndTheFileOnlyWhatWasReleased) {
  std::mt19937_64 random(1);
  std::string latest;
  std::string released;
  std::string flushed;
  for (int round = 0; round < 3000 && !HasFailure(); ++round) {
    const size_t offset = random() % 64;
    const uint64_t choice = random() % 16;
    if (choice == 0) {
      queue.Release();
      released = latest;
    } else if (choice == 1) {
      Must(queue.Flush());
      flushed = released;
    } else if (choice == 2) {
      Must(main->Truncate(offset));
      latest.resize(offset);
    } else if (choice == 3) {
      Must(main->Sync());
    } else {
      const std::string data = RandomBytes(1 + random() % 8, random());
      Must(main->Write(offset, AsBytes(data)));
      latest.resize(std::max(latest.size(), offset + data.size()));
      latest.replace(offset, data.size(), data);
    }
    EXPECT_EQ(ReadAll(*main), latest);
    EXPECT_EQ(Stored(kCatalogFile), flushed);
  }
}

TEST_F(WriteQueueTest, ACopiedPageIsTheOneThatTheWalHadAtTheTime) {
  std::string page = RandomBytes(kPageSize, 1);
  Must(wal->Write(56, AsBytes(page)));
  queue.CopyFromWal(0, {56, Crc32c(AsBytes(page))});
  queue.Release();
  Must(wal->Write(56, AsBytes(RandomBytes(kPageSize, 2))));
  StampPage(0, AsMutableBytes(page));

  // The page is read before each write of the flush, and after the last.
  disk.SetFault([&](FakeEnv::Op op, const Path&) {
    EXPECT_TRUE(op != FakeEnv::Op::kWrite || ReadAll(*main) == page);
    return std::nullopt;
  });
  Must(queue.Flush());
  disk.SetFault(nullptr);
  EXPECT_TRUE(ReadAll(*main) == page);
  EXPECT_TRUE(Stored(kCatalogFile) == page);
}

TEST_F(WriteQueueTest, AfterAFailedSyncNothingIsWrittenAndReadsStillWork) {
  Must(wal->Sync());
  Must(main->Write(0, AsBytes("later")));
  queue.Release();
  disk.SetFault(FailUnder("/", FakeEnv::Op::kSync));
  EXPECT_FALSE(queue.Flush());
  disk.SetFault(nullptr);
  EXPECT_FALSE(queue.Flush());
  EXPECT_FALSE(queue.StopDeferring());
  EXPECT_EQ(Stored(kCatalogFile), "");
  EXPECT_EQ(ReadAll(*main), "later");
}

}  // namespace
}  // namespace archivefs
