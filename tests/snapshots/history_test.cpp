// What snapshots see, and what they keep, as the tree changes.
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>

#include <random>

#include "../pool/test_pool.h"
#include "base/coding.h"
#include "pool/posix/acl.h"
#include "pool/posix/attributes.h"
#include "pool/posix/contents.h"
#include "pool/posix/names.h"
#include "pool/posix/rename.h"
#include "pool/posix/xattrs.h"
#include "pool/recovery/recover.h"
#include "pool/txn/snapshots.h"
#include "support/faults.h"

namespace archivefs {
namespace {

using testing::HasSubstr;

class HistoryTest : public testing::Test {
 protected:
  static std::string In(const std::string& snapshot, const std::string& path) {
    return fmt::format(".archivefs/snapshots/{}{}", snapshot, path);
  }

  void Drop(const std::string& snapshot) {
    Must(DeleteSnapshot(pool.meta(), snapshot));
    Must(PurgeHistory(pool.meta()));
  }

  uint64_t retained() const { return pool.meta().Lock()->blobs.retained_bytes(); }
  uint64_t held() const { return pool.meta().Lock()->blobs.held_bytes(); }

  std::vector<std::string> Listing(const std::string& path, size_t batch) const {
    std::vector<std::string> names;
    for (uint64_t after = 0;;) {
      const auto entries = Must(ListDirectory(pool.meta(), pool.Find(path), after, batch));
      if (entries.empty()) return names;
      for (const DirectoryEntry& entry : entries) names.push_back(entry.name);
      after = entries.back().cookie;
    }
  }

  // Leaves a backup that refers to the log, loses the cache, and recovers.
  void LoseUnflushedChanges() {
    pool.Put("unflushed", "only in the log");
    pool.BackUpCatalog();
    pool.CutPower();
    pool.env.RemoveTree("/cache1");
    pool.env.AddDevice("/cache1", kGiB);
    ASSERT_TRUE(Must(Recover(pool.config(), {}, pool.platform())).rolled_back);
    Must(pool.Open());
  }

  TestPool pool;
};

TEST_F(HistoryTest, EachSnapshotKeepsItsVersionOfAFileThatIsRewrittenInPieces) {
  constexpr size_t kSize = 300'000;
  std::mt19937_64 random(1);
  std::string contents = RandomBytes(kSize, 1);
  const InodeId file = pool.Put("image", contents);
  std::map<std::string, std::string> versions;
  for (int version = 0; version < 6; ++version) {
    Must(CreateSnapshot(pool.meta(), std::to_string(version)));
    versions[std::to_string(version)] = contents;
    for (int write = 0; write < (version % 2 == 0 ? 3 : 400); ++write) {
      const size_t offset = random() % kSize;
      const size_t length =
          std::min(kSize - offset, 1 + random() % (write % 50 == 0 ? 120'000 : 300));
      const bool punches = random() % 5 == 0;
      const std::string data = punches ? std::string(length, '\0') : RandomBytes(length, random());
      Must(punches ? ZeroRange(pool.meta(), file, {offset, length}, true)
                   : pool.Write(file, offset, data));
      contents.replace(offset, length, data);
    }
  }
  for (const char* dropped : {"2", "0", "5"}) {
    for (const auto& [name, wanted] : versions) {
      const InodeId old = pool.Find(In(name, "/image"));
      ASSERT_TRUE(Must(pool.Read(old, 0, kSize)) == wanted) << name;
      for (int read = 0; read < 100; ++read) {
        const size_t offset = random() % kSize;
        ASSERT_TRUE(Must(pool.Read(old, offset, 700)) == wanted.substr(offset, 700))
            << name << " at " << offset;
      }
    }
    Drop(dropped);
    versions.erase(dropped);
    Must(pool->CompactAll({}));
    pool.ExpectSoundCatalog();
  }
}

TEST_F(HistoryTest, ALargeDirectoryListsAsItDid) {
  for (int i = 0; i < 900; ++i) pool.Create(fmt::format("d/{}", i));
  Must(CreateSnapshot(pool.meta(), "first"));
  const std::vector<std::string> first = Listing("d", 1000);
  for (int i = 0; i < 600; ++i) pool.Delete(fmt::format("d/{}", i));
  for (int i = 0; i < 300; ++i) pool.Create(fmt::format("d/{}", i));
  Must(CreateSnapshot(pool.meta(), "second"));
  const std::vector<std::string> second = Listing("d", 1000);
  const InodeId directory = pool.Find("d");
  for (int i = 600; i < 900; i += 2) {
    Must(Rename(pool.meta(), directory, std::to_string(i), directory, fmt::format("new{}", i)));
  }
  for (const size_t batch : {7U, 1000U}) {
    EXPECT_EQ(Listing(In("first", "/d"), batch), first);
    EXPECT_EQ(Listing(In("second", "/d"), batch), second);
  }
  EXPECT_THAT(Listing("", 10), testing::ElementsAre(".", "..", "d"));
  EXPECT_THAT(Listing(In("", ""), 1), testing::ElementsAre(".", "..", "first", "second"));
  EXPECT_EQ(Must(pool.meta().Lock()->names.PathOf(kSnapshotsDirectory)), "/.archivefs/snapshots");
  const InodeId old = pool.Find(In("first", "/d/600"));
  EXPECT_EQ(Must(pool.meta().Lock()->names.PathOf(old)), "/" + In("first", "/d/600"));
}

TEST_F(HistoryTest, SpaceIsRetainedUntilTheLastSnapshotThatSeesItIsDeleted) {
  const uint64_t empty = pool.Report().space.available;
  pool.Put("a", RandomBytes(kMiB, 1));
  Must(CreateSnapshot(pool.meta(), "one"));
  Must(CreateSnapshot(pool.meta(), "two"));
  pool.Delete("a");
  Must(pool->CompactAll({}));
  EXPECT_EQ(retained(), kMiB);
  EXPECT_LE(pool.Report().space.available, empty - kMiB * 9 / 10);

  // A copy shares the bytes, which the tree then has again.
  const InodeId copy = pool.Create("copy");
  Must(CopyRange(pool.meta(), pool.Find(In("one", "/a")), {0, 1000}, copy, 0));
  EXPECT_EQ(retained(), kMiB - 1000);
  pool.Delete("copy");
  Drop("one");
  EXPECT_EQ(retained(), kMiB);
  Drop("two");
  EXPECT_EQ(retained(), 0);
  EXPECT_EQ(held(), kMiB);
  pool.ExpectSoundCatalog();
  Must(pool->CompactAll({}));
  EXPECT_EQ(pool.ShardBytes(), 0);
  EXPECT_EQ(pool.meta().Lock()->snapshots.all().size(), 1);
}

TEST_F(HistoryTest, AFileOfADeletedSnapshotIsStaleEvenIfTheNameIsUsedAgain) {
  pool.Put("a", "old");
  Must(CreateSnapshot(pool.meta(), "s"));
  const InodeId old = pool.Find(In("s", "/a"));
  Drop("s");
  pool.Put("a", "new");
  Must(CreateSnapshot(pool.meta(), "s"));
  EXPECT_EQ(pool.Read(old, 0, 3).error().posix, ESTALE);
}

TEST_F(HistoryTest, ARollbackThatUndoesARestoreBringsBackTheSnapshot) {
  pool.Put("photo", "the only copy");
  Must(CreateSnapshot(pool.meta(), "before"));
  pool.Delete("photo");
  pool.Flush();
  const InodeId restored = pool.Create("photo");
  Must(CopyRange(pool.meta(), pool.Find(In("before", "/photo")), {0, 100}, restored, 0));
  Drop("before");
  LoseUnflushedChanges();
  EXPECT_EQ(Must(pool.Get(In("before", "/photo"))), "the only copy");
  pool.ExpectSoundCatalog();
}

TEST_F(HistoryTest, AnAutomaticSnapshotWakesNothingAndAFlushMakesItSafe) {
  pool.Put("a", "flushed");
  pool.MakeCold();
  const uint64_t starts = pool.starts();
  Must(CreateSnapshot(pool.meta(), "hourly", 1));
  pool.Pass(48h, 1h);
  EXPECT_EQ(pool.starts(), starts);
  pool.Flush();
  LoseUnflushedChanges();
  EXPECT_EQ(Must(pool.Get(In("hourly", "/a"))), "flushed");
}

TEST_F(HistoryTest, DeletingManySnapshotsAtOncePassesOnceOverTheirHistory) {
  const auto work_to_delete = [&](int count) {
    for (int i = 0; i < count; ++i) {
      Must(CreateSnapshot(pool.meta(), std::to_string(i)));
      for (int file = 0; file < 5; ++file) pool.Put(std::to_string(file), "version");
    }
    for (int i = 0; i < count; ++i) Must(DeleteSnapshot(pool.meta(), std::to_string(i)));
    const uint64_t before = pool.meta().Lock()->work();
    Must(PurgeHistory(pool.meta()));
    EXPECT_EQ(retained(), 0);
    return pool.meta().Lock()->work() - before;
  };
  const uint64_t for_few = work_to_delete(20);
  EXPECT_LT(work_to_delete(200), 20 * for_few);
  pool.ExpectSoundCatalog();
}

TEST_F(HistoryTest, OnAFullCacheDiskChangesAreRefusedBeforeTheirHistoryUsesUpTheReserve) {
  // An access ACL is stored again at each chmod, so each snapshot keeps one more copy of it.
  Encoder acl;
  const auto add = [&](uint16_t tag, uint32_t id) { acl.Put(tag).Put(uint16_t{4}).Put(id); };
  acl.Put(uint32_t{POSIX_ACL_XATTR_VERSION});
  add(ACL_USER_OBJ, 0);
  for (uint32_t user = 1; user <= 7000; ++user) add(ACL_USER, user);
  for (const int tag : {ACL_GROUP_OBJ, ACL_MASK, ACL_OTHER}) add(static_cast<uint16_t>(tag), 0);
  const InodeId file = pool.Create("file");
  Must(SetXattr(pool.meta(), {}, file, kAccessAclName, acl.str()));
  pool.MakeCold();
  FillDisk(pool.env, "/cache1/intruder");

  Result<Inode> changed;
  uint32_t snapshots = 0;
  while (changed) {
    Must(CreateSnapshot(pool.meta(), std::to_string(snapshots++)));
    changed = SetAttributes(pool.meta(), file, {.mode = snapshots % 2 == 0 ? 0600U : 0644U});
  }
  EXPECT_TRUE(FailsWith(changed, Code::kNoSpace));
  while (snapshots > 0) Drop(std::to_string(--snapshots));
  pool.Delete("file");
  pool.Flush();
}

TEST_F(HistoryTest, ALockCanOnlyBeLengthened) {
  const int64_t now = pool.meta().Now().seconds;
  Must(CreateSnapshot(pool.meta(), "s"));
  EXPECT_THAT(LockSnapshot(pool.meta(), "s", now - 1).error().message, HasSubstr("in the past"));
  Must(LockSnapshot(pool.meta(), "s", now + 3600));
  EXPECT_THAT(LockSnapshot(pool.meta(), "s", now + 60).error().message, HasSubstr("lengthened"));
  pool.CutPower();
  Must(pool.Open());
  EXPECT_THAT(DeleteSnapshot(pool.meta(), "s").error().message, HasSubstr("is locked until"));
  pool.clock.Advance(61min);
  Drop("s");
}

TEST_F(HistoryTest, BadNamesChangeNothing) {
  Must(CreateSnapshot(pool.meta(), "taken"));
  for (const std::string& name :
       {std::string(), std::string("a/b"), std::string(".."), std::string("a\nb"),
        std::string("\xff"), std::string(256, 'x'), std::string("taken")}) {
    EXPECT_TRUE(CreateSnapshot(pool.meta(), name).Is(Code::kInvalid)) << name;
  }
  EXPECT_TRUE(DeleteSnapshot(pool.meta(), "other").Is(Code::kInvalid));
  EXPECT_EQ(pool.meta().Lock()->snapshots.AllNamed().size(), 1);
}

}  // namespace
}  // namespace archivefs
