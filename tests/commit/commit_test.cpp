// What other threads can do while a commit waits for the cache disk, and what a crash then leaves.
#include <gtest/gtest.h>

#include <algorithm>
#include <future>
#include <map>
#include <thread>

#include "../pool/test_pool.h"
#include "pool/posix/attributes.h"
#include "pool/posix/names.h"
#include "pool/posix/xattrs.h"
#include "support/faults.h"

namespace archivefs {
namespace {

using Op = FakeEnv::Op;

bool IsSync(Op op) { return op == Op::kSync || op == Op::kSyncDirectory; }

bool IsWrite(Op op) { return op == Op::kWrite || op == Op::kTruncate || op == Op::kAllocate; }

// Runs `work` before each call on the files that this thread makes, apart from those of `work`.
void BeforeEachCall(TestPool& pool, std::function<void(Op, const Path&)> work) {
  pool.SetFault([work = std::move(work), owner = std::this_thread::get_id(), is_working = false](
                    Op op, const Path& path) mutable {
    if (std::this_thread::get_id() != owner || std::exchange(is_working, true)) return std::nullopt;
    work(op, path);
    is_working = false;
    return std::nullopt;
  });
}

// Adds `count` attributes of 60 kB to a new file.
void AddLargeAttributes(TestPool& pool, const std::string& path, size_t count) {
  const InodeId file = pool.Create(path);
  const std::string value(60'000, 'x');
  for (size_t i = 0; i < count; ++i) {
    Must(SetXattr(pool.meta(), {}, file, fmt::format("user.{}", i), value));
  }
}

// Leaves most of the catalog's pages free, and nothing that the recovery point still needs.
void FreeMostOfTheCatalog(TestPool& pool) {
  AddLargeAttributes(pool, "large", 6);
  Must(pool.meta().Commit());
  pool.Delete("large");
  Must(pool.meta().Commit());
}

void DoEveryKindOfWork(TestPool& pool) {
  for (uint64_t i = 0; i < 4; ++i) {
    pool.Put(fmt::format("tree/{}", i), RandomBytes(200'000, i));
    Must(pool.meta().Commit());
  }
  // These are enough for checkpoints, a new journal, and a shrink by the committer.
  for (int round = 0; round < 2; ++round) {
    AddLargeAttributes(pool, "large", 20);
    Must(pool.meta().Commit());
    pool.Delete("large");
    pool.Pass(3s);
  }
  // A transaction that reaches its bound is committed by the next change.
  const uint64_t sequence = pool.meta().Lock()->state().sequence;
  for (int i = 0; pool.meta().Lock()->state().sequence == sequence; ++i) {
    pool.Create(fmt::format("many/{}", i));
  }
  pool.Flush();
  pool.Delete("tree/1");
  FreeMostOfTheCatalog(pool);
  Must(pool.meta().ShrinkCatalog({}));
  Must(pool->CompactAll({}));
  Must(pool->Check({}));
  Must(pool->Scrub({.percent = 100}, {}));
  // A write that does not fit commits, in case that frees space.
  pool.Put("last", "last");
  const std::string huge(64 * kMiB, 'x');
  EXPECT_FALSE(pool->writer().Write({pool.Find("last"), 0, AsBytes(huge)}));
  pool.env.RemoveTree("/cache2");
  pool.Put("after the loss of a mirror", "data");
  pool.Pass(3s);
}

TEST(Commit, LookupsAndCachedReadsFinishDuringEverySyncAndCheckpoint) {
  TestPool pool({.disk_size = 12 * kMiB, .caches = 2});
  pool.Put("probe", "logged at first, and then cached");
  pool.Reopen();  // The first new file then has to reserve inode numbers.

  std::map<std::string, int> seen;
  std::future<Result<std::string>> read;
  bool is_blocked = false;
  BeforeEachCall(pool, [&](Op op, const Path& path) {
    const std::string name = path.filename().string();
    if (is_blocked || !(IsSync(op) || (IsWrite(op) && name.starts_with("catalog.db")))) return;
    ++seen[name];
    read = std::async(std::launch::async, [&] { return pool.Get("probe"); });
    is_blocked = read.wait_for(20s) != std::future_status::ready;
    ASSERT_FALSE(is_blocked) << "a read waited for a write or a sync of " << path;
    EXPECT_EQ(read.get().value_or("an error"), "logged at first, and then cached");
  });
  DoEveryKindOfWork(pool);
  pool.SetFault(nullptr);
  for (const char* name : {"blobs", "catalog.db", "catalog.db-wal", "journal.new", "vacuum.db"}) {
    EXPECT_GT(seen[name], 0) << name;
  }
}

TEST(Commit, ACheckpointReadsTheWalWithoutTheLock) {
  TestPool pool;
  AddLargeAttributes(pool, "large", 20);
  int reads = 0;
  std::future<void> lookup;
  BeforeEachCall(pool, [&](Op op, const Path& path) {
    if (op != Op::kRead || path.filename() != kCatalogWalFile || HasFailure()) return;
    ++reads;
    lookup = std::async(std::launch::async, [&] { pool.Find("large"); });
    EXPECT_EQ(lookup.wait_for(20s), std::future_status::ready);
  });
  Must(pool.meta().Commit());
  Must(pool.meta().CreateImage({}));
  pool.SetFault(nullptr);
  EXPECT_GT(reads, 100);
}

// Appends a numbered record to one file before each sync or write that a commit makes.
class BusyWriter {
 public:
  static constexpr size_t kRecordSize = 700;

  explicit BusyWriter(TestPool& pool) : pool_(pool), file_(pool.Put("records", "")) {
    Must(pool.meta().Commit());
    BeforeEachCall(pool, [this](Op op, const Path& path) {
      if (!IsSync(op) && !(IsWrite(op) && path.filename() == kCatalogWalFile)) return;
      Append();
      // The first sync of a shrink's copy comes before the shrink holds commits back.
      if (path.filename() == "vacuum.db" && !std::exchange(has_seen_shrink_, true)) Fsync();
    });
  }

  void Append() {
    if (pool_.Write(file_, written_ * kRecordSize, RandomBytes(kRecordSize, written_))) ++written_;
  }

  void Fsync() {
    const size_t written = written_;
    if (pool_.meta().Commit()) synced_ = written;
  }

  void ExpectNoSyncedRecordIsLost() const {
    const std::string found = Must(pool_.Get("records"));
    ASSERT_EQ(found.size() % kRecordSize, 0);
    EXPECT_GE(found.size() / kRecordSize, synced_);
    for (size_t i = 0; i < found.size() / kRecordSize; ++i) {
      ASSERT_TRUE(found.substr(i * kRecordSize, kRecordSize) == RandomBytes(kRecordSize, i)) << i;
    }
  }

  size_t written() const { return written_; }

 private:
  TestPool& pool_;
  const InodeId file_;
  size_t written_ = 0;
  size_t synced_ = 0;
  bool has_seen_shrink_ = false;
};

// Cuts the power at each call that `work` makes, while a BusyWriter goes on.
void CutPowerAtEachStep(size_t caches, const std::function<void(TestPool&)>& prepare,
                        const std::function<void(TestPool&, BusyWriter&)>& work) {
  bool was_cut = true;
  for (uint64_t step = 1; was_cut && !testing::Test::HasFailure(); ++step) {
    SCOPED_TRACE(step);
    TestPool pool(
        {.disks = 3, .data = 2, .parity = 1, .group_size = 3, .caches = caches, .seed = step});
    prepare(pool);
    BusyWriter writer(pool);
    pool.env.CutPowerAfter(step);
    work(pool, writer);
    was_cut = pool.env.PowerIsOff();
    EXPECT_TRUE(was_cut || writer.written() > 4);
    pool.SetFault(nullptr);
    pool.CutPower();
    Must(pool.Open());
    writer.ExpectNoSyncedRecordIsLost();
    pool.ExpectSoundCatalog();
  }
}

TEST(Commit, WritesDuringCommitsAndCheckpointsSurviveAPowerCutOrVanishWhole) {
  CutPowerAtEachStep(
      2, [](TestPool&) {},
      [](TestPool& pool, BusyWriter& writer) {
        writer.Append();
        writer.Fsync();
        static_cast<void>(pool.meta().CreateImage({}));
        writer.Fsync();
      });
}

TEST(Commit, WritesDuringAShrinkSurviveAPowerCutOrVanishWhole) {
  CutPowerAtEachStep(1, FreeMostOfTheCatalog, [](TestPool& pool, BusyWriter& writer) {
    const Status shrunk = pool.meta().ShrinkCatalog({});
    writer.Fsync();
    if (pool.env.PowerIsOff()) return;
    Must(shrunk);
    EXPECT_LT(pool.meta().Lock()->size(), 256 * kKiB);
  });
}

// A backup holds the same records that bring an old copy of the catalog forward.
TEST(Commit, ChangesMadeDuringAShrinkAreInTheJournal) {
  TestPool pool;
  FreeMostOfTheCatalog(pool);
  Must(pool.meta().CreateImage({}));
  pool.env.CopyTree("/cache1/catalog.db", "/old.db");
  BusyWriter writer(pool);
  Must(pool.meta().ShrinkCatalog({}));
  pool.SetFault(nullptr);
  writer.Fsync();
  pool.Close();
  pool.env.CopyTree("/old.db", "/cache1/catalog.db");
  Must(pool.Open());
  writer.ExpectNoSyncedRecordIsLost();
}

TEST(Commit, NothingReliesOnACommitBeforeItIsDurable) {
  TestPool pool;
  pool.Put("dead", "data");
  pool.Reopen();
  pool.Delete("dead");
  Must(pool.meta().LockForBookkeeping()->ReserveInodeIds());
  const uint64_t journal_size = Must(pool.env.Stat("/cache1/journal")).size;
  bool is_answered = false;
  int syncs = 0;
  BeforeEachCall(pool, [&](Op op, const Path& path) {
    if (op != Op::kSync || path.filename() != kCatalogWalFile) return;
    ++syncs;
    EXPECT_FALSE(is_answered);
    EXPECT_FALSE(pool.meta().Lock()->has_inode_id());
    EXPECT_EQ(pool.env.Files("/cache1/blobs").size(), 1);
    EXPECT_EQ(Must(pool.env.Stat("/cache1/journal")).size, journal_size);
  });
  pool.meta().CommitThen([&](const Status& outcome) { is_answered = outcome.has_value(); });
  pool.SetFault(nullptr);
  EXPECT_GT(syncs, 0);
  EXPECT_TRUE(is_answered);
  EXPECT_TRUE(pool.meta().Lock()->has_inode_id());
  EXPECT_THAT(pool.env.Files("/cache1/blobs"), testing::IsEmpty());
}

TEST(Commit, AFailedSyncMakesThePoolReadOnlyAndRemovesNothing) {
  for (const char* failing : {"/cache1/blobs/", "/cache1/catalog.db-wal"}) {
    SCOPED_TRACE(failing);
    TestPool pool;
    pool.Put("deleted", "old");
    pool.Reopen();
    const InodeId file = pool.Put("new", "new");
    pool.Delete("deleted");
    pool.SetFault(FailUnder(failing, Op::kSync));
    Status outcome;
    pool.meta().CommitThen([&](const Status& committed) { outcome = committed; });
    pool.SetFault(nullptr);
    EXPECT_FALSE(outcome);
    EXPECT_FALSE(pool.meta().Commit());
    EXPECT_TRUE(FailsWith(pool.Write(file, 0, "more"), Code::kIo, "read-only"));
    EXPECT_EQ(Must(pool.Get("new")), "new");

    pool.Forget();
    pool.env.PowerCut(FakeEnv::Unsynced::kDropped);
    Must(pool.Open());
    EXPECT_EQ(Must(pool.Get("deleted")), "old");
  }
}

TEST(Commit, AnFsyncThatArrivesDuringACommitWaitsForTheNext) {
  TestPool pool;
  const InodeId file = pool.Put("file", "first");
  std::future<Status> fsync;
  BeforeEachCall(pool, [&](Op op, const Path& path) {
    if (op != Op::kSync || path.filename() != kCatalogWalFile || fsync.valid()) return;
    Must(pool.Write(file, 0, "later"));
    fsync = std::async(std::launch::async, [&] { return pool.meta().Commit(); });
  });
  Must(pool.meta().Commit());
  Must(fsync.get());
  pool.SetFault(nullptr);
  pool.CutPower(FakeEnv::Unsynced::kDropped);
  Must(pool.Open());
  EXPECT_EQ(Must(pool.Get("file")), "later");
}

}  // namespace
}  // namespace archivefs
