// A full pool can always be freed, and can flush what it accepted, whatever the size of its
// catalog.
#include <gtest/gtest.h>
#include <sys/stat.h>

#include "pool/maintenance/backup.h"
#include "pool/posix/create.h"
#include "pool/posix/xattrs.h"
#include "recover_fixture.h"
#include "support/faults.h"

namespace archivefs {
namespace {

constexpr size_t kNoiseSize = 60'000;

// Grows the catalog by up to `bytes` that do not compress, and returns the number of files made.
// They are named by their numbers, in `directory`.
size_t GrowCatalog(TestPool& pool, const std::string& directory, uint64_t bytes) {
  const Result<Inode> parent = MakeNode(pool.meta(), {}, kRootInode, directory, S_IFDIR | 0755);
  size_t files = 0;
  while (parent && files * kNoiseSize < bytes) {
    const Result<Inode> file =
        MakeNode(pool.meta(), {}, parent->id, std::to_string(files), S_IFREG | 0644);
    if (!file) break;
    const std::string noise = RandomBytes(kNoiseSize, Raw(file->id));
    ++files;
    if (!SetXattr(pool.meta(), {}, file->id, "user.noise", noise)) break;
  }
  return files;
}

void DeleteNumbered(TestPool& pool, const std::string& directory, size_t files, size_t stride = 1) {
  for (size_t i = 0; i < files; i += stride) pool.Delete(fmt::format("{}/{}", directory, i));
}

// Writes files of `size` until `enough` holds or the pool refuses. Returns how many it made.
size_t WriteNumbered(TestPool& pool, const std::string& directory, size_t size,
                     const std::function<bool()>& enough = {}) {
  const InodeId parent = Must(MakeNode(pool.meta(), {}, kRootInode, directory, S_IFDIR | 0755)).id;
  const std::string contents = RandomBytes(size, 1);
  size_t files = 0;
  while (!enough || !enough()) {
    const Result<Inode> file =
        MakeNode(pool.meta(), {}, parent, std::to_string(files), S_IFREG | 0644);
    if (!file) break;
    ++files;
    const Status written = pool.Write(file->id, 0, contents);
    pool->writer().Finish(file->id);
    if (written) continue;
    EXPECT_TRUE(FailsWith(written, Code::kNoSpace));
    break;
  }
  return files;
}

uint64_t BytesUnder(TestPool& pool, const Path& top) {
  uint64_t bytes = 0;
  pool.Look([&] {
    for (const Path& file : pool.env.Files(top)) bytes += Must(pool.env.Stat(file)).allocated;
  });
  return bytes;
}

uint64_t Available(TestPool& pool) { return pool.Report().space.available; }

void LoseCacheAndRecover(TestPool& pool) {
  pool.Close();
  disaster::EmptyCache(pool);
  EXPECT_THAT(disaster::MustRecover(pool).lost.files, testing::IsEmpty());
  Must(pool.Open());
}

TEST(CatalogSpace, ABackupIsCompressedAndFreePagesTakeNoRoom) {
  TestPool pool;
  const size_t files = GrowCatalog(pool, "noise", 2 * kMiB);
  for (int i = 0; i < 60; ++i) {
    Must(SetXattr(pool.meta(), {}, pool.Create(std::to_string(i)), "user.text",
                  std::string(kNoiseSize, 'x')));
  }
  DeleteNumbered(pool, "noise", files);
  Must(StartNewChain(pool.meta(), GroupId{}));
  pool.Flush();
  EXPECT_GT(pool.meta().Lock()->size(), 5 * kMiB);
  EXPECT_LT(BytesUnder(pool, BackupDirectory(TestPool::DiskPath(1))), 64 * kKiB);
  LoseCacheAndRecover(pool);
  EXPECT_TRUE(Must(GetXattr(pool.meta(), pool.Find("59"), "user.text")) ==
              std::string(kNoiseSize, 'x'));
  pool.ExpectSoundCatalog();
}

TEST(CatalogSpace, AGroupGivesUpTwiceTheCatalogAndItsBackupsStayWithinThat) {
  TestPool pool({.disk_size = 10 * kMiB});
  const uint64_t before = Available(pool);
  const size_t files = GrowCatalog(pool, "noise", 3 * kMiB);
  pool.Flush();
  const uint64_t catalog = pool.meta().Lock()->used_size();
  EXPECT_LE(before - Available(pool), 2 * catalog);

  WriteNumbered(pool, "data", kMiB);
  pool.Flush();
  for (uint64_t round = 0; round < 12; ++round) {
    for (size_t i = 0; i < files; i += 8) {
      const InodeId file = pool.Find(fmt::format("noise/{}", i));
      Must(
          SetXattr(pool.meta(), {}, file, "user.noise", RandomBytes(kNoiseSize, 1000 * round + i)));
    }
    if (round % 4 == 0) Must(StartNewChain(pool.meta(), GroupId{}));
    pool.Flush();
    EXPECT_LT(BytesUnder(pool, BackupDirectory(TestPool::DiskPath(1))),
              2 * catalog / 4 + 128 * kKiB);
  }
}

TEST(CatalogSpace, APoolThatWasFullOfNamesGetsAllItsRoomBack) {
  TestPool pool({.disk_size = 4 * kMiB, .caches = 2});
  const uint64_t before = Available(pool);
  const size_t files = GrowCatalog(pool, "noise", kGiB);
  pool.Flush();
  DeleteNumbered(pool, "noise", files);
  pool.Pass(3s);
  EXPECT_GT(Available(pool), before / 100 * 98);
  for (const char* file : {"/cache1/catalog.db", "/cache2/catalog.db"}) {
    EXPECT_LT(BytesUnder(pool, file), 256 * kKiB);
  }
  EXPECT_GT(WriteNumbered(pool, "data", 300'000) * 300'000, before / 100 * 95);
  pool.Flush();
  pool.Reopen();
  pool.ExpectSoundCatalog();
}

TEST(CatalogSpace, CompactShrinksTheFileAndTheBackupsOnEveryGroup) {
  TestPool pool(disaster::TwoGroups());
  GrowCatalog(pool, "kept", kMiB);
  const size_t files = GrowCatalog(pool, "first", kMiB);
  DeleteNumbered(pool, "first", files);
  Must(pool->CompactAll({}));
  EXPECT_LT(BytesUnder(pool, "/cache1/catalog.db"), kMiB + kMiB / 2);

  const size_t more = GrowCatalog(pool, "second", 4 * kMiB);
  for (const uint32_t group : {0U, 1U}) disaster::FlushTo(pool, group);
  DeleteNumbered(pool, "second", more);
  Must(pool->CompactAll({}));
  for (const size_t disk : {1U, 6U}) {
    EXPECT_LT(BytesUnder(pool, BackupDirectory(TestPool::DiskPath(disk))), kMiB);
  }
}

TEST(CatalogSpace, TheCatalogNeverTakesTheRoomOfLoggedData) {
  TestPool pool({.disk_size = 4 * kMiB, .cache_size = 64 * kMiB});
  pool.Put("logged", RandomBytes(Available(pool) / 4 * 3, 1));
  GrowCatalog(pool, "noise", kGiB);
  pool.Flush();
  EXPECT_EQ(pool.Report().unprotected_bytes, 0);
}

TEST(CatalogSpace, TheCatalogNeverTakesTheRoomOfGarbageThatAwaitsABackup) {
  TestPool pool({.disk_size = 6 * kMiB});
  const size_t files = WriteNumbered(pool, "data", kMiB);
  pool.MakeCold();
  DeleteNumbered(pool, "data", files);
  Must(pool.meta().Commit());
  GrowCatalog(pool, "first", kGiB);
  pool.Pass(10s);  // The pool makes the backup by itself, and the catalog can then grow on.
  EXPECT_EQ(pool.ShardBytes(), 0);
  EXPECT_GT(GrowCatalog(pool, "second", kGiB) * kNoiseSize, 4 * kMiB);
  pool.Flush();
}

// The first group is full, and the catalog has since grown too large to be backed up there.
class OutgrownGroup : public testing::Test {
 protected:
  static constexpr size_t kFileSize = 100'000;

  static TestShape Shape() {
    TestShape shape = disaster::TwoGroups();
    shape.disk_size = 8 * kMiB;
    return shape;
  }

  OutgrownGroup() {
    files = WriteNumbered(pool, "data", kFileSize, [&] {
      return pool.meta().Lock()->blobs.logged_bytes() + pool.ShardBytes() * 2 / 3 > 14 * kMiB;
    });
    pool.Flush();
    GrowCatalog(pool, "noise", 5 * kMiB);
    pool.Flush();
    const MetaStore::ReadTxn catalog = pool.meta().Lock();
    full = std::ranges::max(catalog->disks.all(), {}, &Disk::shard_bytes).id;
    EXPECT_FALSE(IsBackedUp(*catalog));
  }

  bool IsBackedUp(const Catalog& catalog) const {
    return catalog.disks[catalog.disks[full].group].backup_sequence >=
           catalog.state().important_sequence;
  }

  TestPool pool{Shape()};
  size_t files = 0;
  DiskId full{};
};

TEST_F(OutgrownGroup, IsFreedByCompactAndThenBackedUp) {
  DeleteNumbered(pool, "data", files);
  Must(pool->CompactAll({}));
  EXPECT_EQ(pool.ShardBytes(), 0);
  EXPECT_TRUE(IsBackedUp(*pool.meta().Lock()));
  EXPECT_LE(pool.most_spinning(), 3);
}

TEST_F(OutgrownGroup, IsFreedThoughNoBlobDiesWhole) {
  const uint64_t before = pool.ShardBytes();
  DeleteNumbered(pool, "data", files, 2);
  Must(pool->CompactAll({}));
  EXPECT_LT(pool.ShardBytes(), before / 100 * 55);
  LoseCacheAndRecover(pool);
  EXPECT_TRUE(Must(pool.Get("data/1")) == RandomBytes(kFileSize, 1));
}

TEST_F(OutgrownGroup, IsFreedByADestageThatNeedsItsRoom) {
  WriteNumbered(pool, "other", kFileSize);
  pool.Flush();
  DeleteNumbered(pool, "data", files);
  Must(pool.meta().Commit());
  EXPECT_GT(WriteNumbered(pool, "new", kFileSize) * kFileSize, 2 * kMiB);
  pool.Flush();
}

TEST_F(OutgrownGroup, KeepsItsShardsWhileNoBackupHasTheirDeletion) {
  const uint64_t before = pool.meta().Lock()->disks[full].shard_bytes;
  const GroupId group = pool.meta().Lock()->disks[full].group;
  for (const size_t disk : disaster::DisksOf(pool, 1 - Raw(group))) pool.Unplug(disk);
  DeleteNumbered(pool, "data", files);
  EXPECT_FALSE(pool->CompactAll({}));
  EXPECT_EQ(BytesUnder(pool, ShardDirectory(TestPool::DiskPath(Raw(full) + 1))), before);
}

TEST(FilledByOthers, DeletingFreesSpaceOnDisksWithoutBytesOrInodes) {
  for (const bool of_inodes : {false, true}) {
    TestPool pool;
    for (int i = 0; i < 3; ++i) {
      pool.Put(std::to_string(i), RandomBytes(kMiB, 1));
      pool.Flush();
    }
    // The others take all that each deletion frees.
    for (int i = 0; i < 3; ++i) {
      for (size_t disk = 1; disk <= 6; ++disk) {
        if (of_inodes) pool.env.SetFreeInodes(TestPool::DiskPath(disk), 0);
        if (!of_inodes) FillDisk(pool.env, TestPool::DiskPath(disk) / "other");
      }
      pool.Delete(std::to_string(i));
      Must(pool->CompactAll({}));
      EXPECT_EQ(pool.Shards(1).size(), 2 - i) << of_inodes;
    }
  }
}

class FewInodes : public testing::Test {
 protected:
  FewInodes() {
    for (size_t disk = 1; disk <= 6; ++disk) pool.env.SetFreeInodes(TestPool::DiskPath(disk), 12);
    pool.Create("name");
    pool.Flush();
  }

  TestPool pool;
};

TEST_F(FewInodes, BoundWhatIsPromisedAndAllOfThatIsFlushed) {
  const uint64_t promised = Available(pool);
  EXPECT_LT(promised, 12 * pool->array().space.blob_size());
  const size_t files = WriteNumbered(pool, "data", kMiB);
  EXPECT_GE(files * kMiB, promised);
  pool.Flush();
  DeleteNumbered(pool, "data", files);
  Must(pool->CompactAll({}));
  EXPECT_EQ(Available(pool), promised);
  pool.ExpectSoundCatalog();
}

TEST_F(FewInodes, EachSmallBlobInTheLogCountsForOne) {
  const InodeId file = pool.Find("name");
  uint64_t blobs = 0;
  for (; blobs < 50 && pool.Write(file, blobs, "x"); ++blobs) Must(pool->writer().SealAll());
  EXPECT_LT(blobs, 12);
  pool.Flush();
  Must(pool->CompactAll({}));
  EXPECT_TRUE(pool.Write(file, blobs, "x"));
}

TEST_F(FewInodes, ChainsOfBackupsStayShort) {
  const uint64_t promised = Available(pool);
  for (int i = 0; i < 20; ++i) {
    pool.Create(std::to_string(i));
    pool.Flush();
    EXPECT_LE(disaster::BackupsOn(pool, 1).size(), 3);
  }
  EXPECT_EQ(Available(pool), promised);
}

}  // namespace
}  // namespace archivefs
