#include "cache/label.h"
#include "cache/tracking/change_tracker.h"
#include "cache_rig.h"
#include "config/loader.h"
#include "pool/recovery/recover.h"
#include "spinmgr/device/mount_record.h"
#include "support/faults.h"

namespace archivefs {
namespace {

using testing::HasSubstr;
using testing::IsEmpty;

TEST(CacheChanges, AFileThatListsOnlyTheNewDirectoryGetsTheOldOneBack) {
  CacheRig pool;
  pool.EditConfig("/cache1", "/ssd/cache");
  Must(pool.Add("/ssd/cache"));
  pool.ExpectCache({"/ssd/cache", "/cache1"});
}

TEST(CacheChanges, MoveTheCacheToANewDisk) {
  CacheRig pool;
  pool.EditConfig("[power]", "# My own note.\n[power]");
  EXPECT_THAT(Must(pool.Add("/ssd/cache")).warnings, IsEmpty());
  pool.ExpectCache({"/cache1", "/ssd/cache"});
  EXPECT_EQ(Must(pool.env.Stat("/ssd/cache/reserve")).allocated, 8 * kMiB);
  pool.Store("between", 5000);

  EXPECT_THAT(Must(pool.Remove("/cache1")).warnings, IsEmpty());
  EXPECT_EQ(pool.env.OpenHandles("/cache1"), 0);
  EXPECT_THAT(Must(pool.env.List("/cache1")), IsEmpty());
  const uint64_t calls = pool.env.Calls("/cache1");
  pool.Store("after", 5000);
  pool.Pass(1min);
  pool.ExpectCache({"/ssd/cache"});
  pool.ExpectIntact();
  EXPECT_EQ(pool.env.Calls("/cache1"), calls);
  EXPECT_THAT(pool.config().text, HasSubstr("# My own note."));

  pool.CutPower();
  Must(pool.Open());
  pool.ExpectIntact();
  pool.Close();
  EXPECT_FALSE(Must(Recover(pool.config(), {}, pool.platform())).degraded);
}

TEST(CacheChanges, CanBeRepeatedWithoutEnd) {
  CacheRig pool;
  Path old = "/cache1";
  for (int i = 0; i < 40; ++i) {
    const Path next = fmt::format("/ssd/{}", i);
    Must(pool.Add(next));
    Must(pool.Remove(std::exchange(old, next)));
  }
  pool.ExpectIntact();
}

TEST(CacheChanges, KeepWhatChangesDuringTheCopy) {
  CacheRig pool;
  pool.Store("doomed", 200'000);
  int calls = 0;
  const OpContext op{.progress = [&](std::string_view step, uint64_t, uint64_t) {
    if (!step.starts_with("copying") || ++calls > 12) return;
    pool.Store(fmt::format("new{}", calls % 5), 40'000);
    if (calls != 3) return;
    pool.Delete("doomed");
    pool.files.erase("doomed");
    pool.EditConfig("[power]", "# Edited meanwhile.\n[power]");
  }};
  EXPECT_EQ(Must(pool.Add("/ssd", op)).repaired_blocks, 0);
  EXPECT_GT(calls, 3);
  EXPECT_THAT(pool.config().text, HasSubstr("# Edited meanwhile."));
  EXPECT_EQ(Must(pool.env.List("/ssd/blobs")), Must(pool.env.List("/cache1/blobs")));
  pool.CutPower();
  pool.env.RemoveTree("/cache1");
  Must(pool.Open());
  pool.ExpectIntact();
}

TEST(CacheChanges, CopyAgainWhatIsOverwrittenOrCutAfterItWasCopied) {
  CacheRig pool;
  const auto file = Must(pool->mirror().Open("vacuum.db", OpenMode::kReplace));
  Must(file->Write(0, AsBytes(RandomBytes(100'000, 0))));
  uint64_t calls = 0;
  const OpContext op{.progress = [&](std::string_view step, uint64_t, uint64_t) {
    if (!step.starts_with("copying")) return;
    Must(file->Write(20'000, AsBytes(RandomBytes(100, ++calls))));
    Must(file->Truncate(90'000 - 100 * calls));
    Must(file->Truncate(100'000));
  }};
  Must(pool.Add("/ssd", op));
  EXPECT_TRUE(Must(ReadFile(pool.env, "/ssd/vacuum.db", kMiB)) ==
              Must(ReadFile(pool.env, "/cache1/vacuum.db", kMiB)));
}

TEST(CacheChanges, LeaveFilesThatWereReplacedWhileOpenAlone) {
  CacheRig pool;
  Mirror& mirror = pool->mirror();
  const auto old = Must(mirror.Open("vacuum.db", OpenMode::kReplace));
  Must(old->Write(0, AsBytes(std::string_view("old"))));
  Must(ReplaceFile(mirror, "vacuum.db", "new"));
  const auto present = Must(mirror.Open("vacuum.db", OpenMode::kRead));
  Must(pool.Add("/ssd"));
  Must(old->Write(0, AsBytes(std::string_view("OLD"))));
  Must(old->Sync());
  EXPECT_EQ(Must(ReadFile(pool.env, "/ssd/vacuum.db", kKiB)), "new");
  pool.ExpectCache({"/cache1", "/ssd"});
}

TEST(CacheChanges, RepairTheMirrorBeforeTheSoundCopyLeaves) {
  CacheRig pool(2);
  pool.Reopen();
  for (const Path& blob : pool.env.Files("/cache2/blobs")) pool.env.FlipBit(blob, 70'000);
  pool.env.FlipBit("/cache2/catalog.db", Must(pool.env.Stat("/cache2/catalog.db")).size - 9);
  EXPECT_GE(Must(pool.Remove("/cache1")).repaired_blocks, 3);
  pool.Reopen();
  pool.ExpectIntact();
}

TEST(CacheChanges, MoveOffADiskWithABadSector) {
  CacheRig pool;
  const Path pinned = pool.env.Files("/cache1/blobs").front();
  pool.SetFault(FailUnder(pinned, FakeEnv::Op::kRead));
  Must(pool.Add("/ssd"));
  Must(pool.Remove("/cache1"));
  for (const auto& [name, contents] : pool.files) EXPECT_TRUE(Must(pool.Get(name)) == contents);
}

TEST(CacheChanges, RefillAMirrorThatWasEmptiedOrFailed) {
  CacheRig pool(2);
  pool.env.RemoveTree("/cache2");
  pool.env.AddDevice("/cache2", kGiB);
  pool.Store("missed", 9000);
  EXPECT_THAT(pool.Report().problems.at(0).cure, HasSubstr("archivectl cache add /cache2"));
  EXPECT_TRUE(FailsWith(pool.Remove("/cache1"), Code::kInvalid, "only cache directory in use"));
  Must(pool.Add("/cache2"));
  pool.ExpectCache({"/cache1", "/cache2"});

  pool.SetFault(FailUnder("/cache1"));
  pool.Store("missed too", 9000);
  EXPECT_FALSE(pool.Add("/cache1"));
  pool.SetFault(nullptr);
  Must(pool.Add("/cache1"));
  Must(pool.Remove("/cache2"));
  pool.ExpectCache({"/cache1"});
  pool.ExpectIntact();
}

TEST(CacheChanges, RemoveADeadMirror) {
  CacheRig pool(2);
  pool.SetFault(FailUnder("/cache1"));
  EXPECT_THAT(Must(pool.Remove("/cache1")).warnings.at(0), HasSubstr("never mount"));
  EXPECT_EQ(pool.env.OpenHandles("/cache1"), 0);
  pool.ExpectCache({"/cache2"});
  pool.SetFault(nullptr);
  Must(pool.Remove("/cache1"));  // Now that it answers, this empties it.
  EXPECT_THAT(Must(pool.env.List("/cache1")), IsEmpty());
  pool.ExpectIntact();
}

TEST(CacheChanges, RemoveAHungMirrorWhichLearnsOfItLater) {
  CacheRig pool(2);
  pool.SetFault([](FakeEnv::Op op, const Path& path) -> std::optional<Error> {
    if (op == FakeEnv::Op::kSync && path.string().starts_with("/cache2"))
      throw HangingExecutor::Hang();
    return std::nullopt;
  });
  pool.Store("beside", 9000);
  EXPECT_TRUE(FailsWith(pool.Add("/cache2"), Code::kUnavailable, "still hangs"));
  Must(pool.Remove("/cache2"));
  pool.ExpectCache({"/cache1"});
  pool.SetFault(nullptr);
  pool.ResumeHungCalls();
  EXPECT_EQ(pool.env.OpenHandles("/cache2"), 0);
  EXPECT_FALSE(Must(ReadCacheLabel(pool.env, "/cache2")).complete());
  Must(pool.Add("/cache2"));
  pool.ExpectIntact();
}

TEST(CacheChanges, KeepTheOnlyWitnessThatAMirrorIsStale) {
  CacheRig pool(2);
  pool.SetFault(FailUnder("/cache2"));
  pool.Store("missed", 9000);
  Must(pool.Add("/ssd"));
  EXPECT_TRUE(FailsWith(pool.Remove("/cache1"), Code::kInvalid, "/cache2 is out of date"));
  Must(pool.Remove("/cache2"));
  Must(pool.Remove("/cache1"));
  pool.ExpectIntact();
}

TEST(CacheChanges, TakeTheMountRecordsAlong) {
  CacheRig pool;
  pool.EditConfig("[power]",
                  "[[domain]]\nname = 'shelf'\npower_on = ['true']\npower_off = ['true']\n[power]");
  pool.EditConfig("name = 'd1'", "name = 'd1'\ndomains = ['shelf']");
  pool.Reopen();
  const MountRecord record{.disk = TestPool::DiskPath(1), .type = "ext4", .uuid = "1234"};
  Must(SaveMountRecord(pool.env, pool.config().pool.cache, record));
  Must(pool.Add("/ssd"));
  EXPECT_EQ(Must(LoadMountRecord(pool.env, std::vector<Path>{"/ssd"}, record.disk)), record);
  pool.env.RemoveTree("/ssd/mounts");
  Must(pool.Remove("/cache1"));
  EXPECT_EQ(Must(LoadMountRecord(pool.env, pool.config().pool.cache, record.disk)), record);
  EXPECT_THAT(Must(pool.env.List("/cache1")), IsEmpty());
}

TEST(CacheChanges, SlowDownWritersThatOutrunTheCopyButNeverStopThem) {
  FakeClock clock;
  ChangeTracker changes(clock);
  const auto waits = [&] {
    const Instant before = clock.Now();
    changes.AwaitTurn();
    return clock.Now() > before;
  };
  changes.Start();
  changes.NoteWrite("file", {0, kMiB});
  EXPECT_FALSE(waits());
  changes.SetThrottle(true);
  changes.NoteWrite("file", {kMiB, kMiB});
  changes.NoteCopied(kMiB);
  EXPECT_TRUE(waits());
  changes.NoteCopied(kMiB);
  EXPECT_FALSE(waits());
}

TEST(CacheChanges, RefuseUnfitDirectoriesAndChangeNothing) {
  CacheRig pool;
  pool.env.AddDevice("/tiny", 4 * kMiB);
  pool.env.AddDevice("/small", 14 * kMiB);
  pool.env.MakeDirectories("/ssd/mine/blobs");
  pool.env.CopyTree("/cache1", "/ssd/copy");
  Must(ReplaceFile(pool.env, "/ssd/file", "text"));
  Must(Mirror::Format(pool.env, std::vector<Path>{"/ssd/other"}, PoolId::Random()));
  Must(Mirror::Format(pool.env, std::vector<Path>{"/ssd/diverged"}, pool->mirror().pool()));
  const uint64_t changes = pool.env.MutatingCalls();
  const std::map<Path, std::string> refusals = {{"/cache1", "already"},
                                                {"/cache1/inner", "overlaps"},
                                                {"/tiny", "too small"},
                                                {"/small", "cache_size"},
                                                {"/ssd/mine", "overwritten"},
                                                {"/ssd/copy", "a copy of it"},
                                                {"/ssd/file", "not a directory"},
                                                {"/ssd/other", "another pool"},
                                                {"/ssd/diverged", "another state"},
                                                {"/ssd/no/parent", "does not exist"},
                                                {"/disks/d1/cache", "data disk d1"},
                                                {"/disks", "data disk d1"},
                                                {"/mnt/cache", "own mount"}};
  for (const auto& [path, why] : refusals) {
    const auto added = pool->cache_changer().Add(path, {}, {.mount_point = "/mnt"});
    EXPECT_TRUE(FailsWith(added, Code::kInvalid, why)) << path;
    EXPECT_TRUE(FailsWith(pool.Remove(path), Code::kInvalid)) << path;
  }
  EXPECT_EQ(pool.env.MutatingCalls(), changes);
}

TEST(CacheChanges, LeaveNoTraceIfCancelledOrTheFileCannotBeSaved) {
  CacheRig pool;
  std::stop_source stop;
  const OpContext op{
      .stop = stop.get_token(),
      .progress = [&](std::string_view, uint64_t, uint64_t) { stop.request_stop(); }};
  EXPECT_TRUE(FailsWith(pool.Add("/ssd/cache", op), Code::kCancelled));
  pool.SetFault(FailUnder("/etc", FakeEnv::Op::kRename, EROFS));
  EXPECT_FALSE(pool.Add("/ssd/cache"));
  EXPECT_THAT(Must(pool.env.List("/ssd")), IsEmpty());
  pool.ExpectCache({"/cache1"});

  pool.SetFault(nullptr);
  Must(pool.Add("/ssd/cache"));
  pool.SetFault(FailUnder("/etc", FakeEnv::Op::kRename, EROFS));
  EXPECT_FALSE(pool.Remove("/cache1"));
  pool.ExpectCache({"/cache1", "/ssd/cache"});
}

TEST(CacheChanges, RefuseADiskThatForgetsWhatItIsGiven) {
  CacheRig pool;
  pool.SetFault([&](FakeEnv::Op op, const Path& path) -> std::optional<Error> {
    if (op == FakeEnv::Op::kSync && path == "/ssd/catalog.db") pool.env.FlipBit(path, 100);
    return std::nullopt;
  });
  EXPECT_TRUE(FailsWith(pool.Add("/ssd"), Code::kCorrupt, "does not read back"));
  pool.ExpectCache({"/cache1"});
}

}  // namespace
}  // namespace archivefs
