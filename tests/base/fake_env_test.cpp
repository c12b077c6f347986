#include "support/fake_env.h"

#include <cerrno>
#include <set>
#include <string>

#include "base/executor.h"
#include "support/result_matchers.h"

namespace archivefs {
namespace {

using Op = FakeEnv::Op;
using testing::ElementsAre;
constexpr FakeEnv::Unsynced kDropAll = FakeEnv::Unsynced::kDropped;

std::string Slurp(Env& env, const Path& path) {
  return ReadFile(env, path, kMiB).value_or("absent");
}

void WriteUnsynced(Env& env, const Path& path, uint64_t offset, std::string_view text) {
  Must(Must(env.Open(path, OpenMode::kCreate))->Write(offset, AsBytes(text)));
}

// All that a power cut after `act` leaves in the files at `paths`, over many seeds. "/f" starts out
// holding `initial`.
std::set<std::string> Outcomes(const std::string& initial, const std::vector<Path>& paths,
                               const std::function<void(FakeEnv&)>& act) {
  std::set<std::string> outcomes;
  for (uint64_t seed = 0; seed < 200; ++seed) {
    FakeEnv env(seed);
    Must(ReplaceFile(env, "/f", initial));
    act(env);
    env.PowerCut();
    std::string outcome;
    for (const Path& path : paths) outcome += (outcome.empty() ? "" : " ") + Slurp(env, path);
    outcomes.insert(outcome);
  }
  return outcomes;
}

TEST(FakeEnv, WritesAreDroppedKeptOrTornAtSectors) {
  const auto sectors = [](char first, char second) {
    return std::string(512, first) + std::string(512, second);
  };
  EXPECT_THAT(
      Outcomes(sectors('a', 'a'), {"/f"},
               [&](FakeEnv& env) { WriteUnsynced(env, "/f", 0, sectors('b', 'b')); }),
      ElementsAre(sectors('a', 'a'), sectors('a', 'b'), sectors('b', 'a'), sectors('b', 'b')));
}

TEST(FakeEnv, SizeIsKeptOrLostApartFromTheBytes) {
  EXPECT_THAT(Outcomes("a", {"/f"}, [](FakeEnv& env) { WriteUnsynced(env, "/f", 1, "b"); }),
              ElementsAre("a", std::string("a\0", 2), "ab"));
  EXPECT_THAT(Outcomes("a", {"/f"}, [](FakeEnv& env) { Must(env.Open("/f", OpenMode::kReplace)); }),
              ElementsAre("", "a"));
}

TEST(FakeEnv, NamesAreKeptOrLostOneByOne) {
  const auto act = [](FakeEnv& env) {
    Must(env.Remove("/f"));
    WriteUnsynced(env, "/g", 0, "g");
    Must(Must(env.Open("/g", OpenMode::kRead))->Sync());
  };
  EXPECT_THAT(Outcomes("f", {"/f", "/g"}, act),
              ElementsAre("absent absent", "absent g", "f absent", "f g"));
}

TEST(FakeEnv, RenamesAreAtomic) {
  const auto act = [](FakeEnv& env) {
    env.MakeDirectories("/d");
    Must(env.Rename("/f", "/g"));
    Must(env.Rename("/g", "/d/h"));
  };
  EXPECT_THAT(Outcomes("x", {"/f", "/g", "/d/h"}, act),
              ElementsAre("absent absent x", "absent x absent", "x absent absent"));
}

TEST(FakeEnv, SyncedRenameIsNotUndoneByAnEarlierChange) {
  const auto act = [](FakeEnv& env) {
    env.MakeDirectories("/d");
    WriteUnsynced(env, "/d/g", 0, "earlier");
    Must(env.Rename("/f", "/d/g"));
    Must(env.SyncDirectory("/"));
  };
  EXPECT_THAT(Outcomes("x", {"/d/g"}, act), ElementsAre("x"));
}

TEST(FakeEnv, SyncKeepsExactlyWhatReadersSaw) {
  FakeEnv env;
  Must(ReplaceFile(env, "/f", std::string(9000, 'a')));
  const auto file = Must(env.Open("/f", OpenMode::kReadWrite));
  Must(file->Write(4000, AsBytes(std::string(6000, 'b'))));
  Must(file->Truncate(4100));
  Must(file->Allocate(13'000));
  Must(file->Write(20'000, AsBytes("c")));
  env.FlipBit("/f", 5);
  env.FlipBit("/f", 17'000);
  Must(file->Sync());
  const std::string seen = Slurp(env, "/f");
  Must(file->Write(0, AsBytes("unsynced")));
  env.PowerCut(kDropAll);
  EXPECT_TRUE(Slurp(env, "/f") == seen);
}

TEST(FakeEnv, SameSeedSameCut) {
  const auto cut = [](uint64_t seed) {
    FakeEnv env(seed);
    Must(ReplaceFile(env, "/f", ""));
    for (uint64_t at = 0; at < 100; ++at) WriteUnsynced(env, "/f", at, "x");
    env.PowerCut();
    return Slurp(env, "/f");
  };
  for (uint64_t seed = 0; seed < 10; ++seed) EXPECT_EQ(cut(seed), cut(seed));
}

TEST(FakeEnv, NewDirectoryNeedsItsParentSynced) {
  FakeEnv env;
  Must(env.MakeDirectory("/d"));
  Must(ReplaceFile(env, "/d/f", "x"));
  env.PowerCut(kDropAll);
  EXPECT_THAT(Must(env.List("/")), ElementsAre());
}

TEST(FakeEnv, CutEndsHandlesAndLocks) {
  FakeEnv env;
  const auto file = Must(env.Open("/f", OpenMode::kCreate));
  auto old_lock = Must(env.Lock("/lock"));
  Must(env.SyncDirectory("/"));
  EXPECT_EQ(env.OpenHandles(), 2);
  env.PowerCut();
  EXPECT_EQ(env.OpenHandles(), 0);
  EXPECT_TRUE(FailsWith(file->Size(), Code::kIo));
  const auto lock = Must(env.Lock("/lock"));
  old_lock.reset();
  EXPECT_TRUE(FailsWith(env.Lock("/lock"), Code::kBusy));
}

TEST(FakeEnv, KilledProcessLeavesItsWritesUnsynced) {
  FakeEnv env;
  WriteUnsynced(env, "/f", 0, "x");
  env.KillProcess();
  EXPECT_EQ(Slurp(env, "/f"), "x");
  env.PowerCut(kDropAll);
  EXPECT_EQ(Slurp(env, "/f"), "absent");
}

TEST(FakeEnv, CutsAtAnExactCall) {
  FakeEnv env;
  env.CutPowerAfter(2);
  Must(env.MakeDirectory("/a"));
  Must(env.List("/"));
  EXPECT_FALSE(env.PowerIsOff());
  EXPECT_TRUE(FailsWith(env.MakeDirectory("/b"), Code::kIo));
  EXPECT_TRUE(FailsWith(env.List("/"), Code::kIo));
  env.KillProcess();
  EXPECT_THAT(Must(env.List("/")), ElementsAre("a"));
}

TEST(FakeEnv, FailedSyncLeavesDataUnsynced) {
  FakeEnv env;
  Must(ReplaceFile(env, "/f", "old"));
  env.SetFault([](Op op, const Path& path) -> std::optional<Error> {
    if (op != Op::kSync || path != "/f") return {};
    return Error{Code::kIo, "injected"};
  });
  WriteUnsynced(env, "/f", 0, "new");
  EXPECT_TRUE(FailsWith(Must(env.Open("/f", OpenMode::kRead))->Sync(), Code::kIo, "injected"));
  env.PowerCut(kDropAll);
  EXPECT_EQ(Slurp(env, "/f"), "old");
}

TEST(FakeEnv, DeviceFillsUpAndFreesOnLastClose) {
  FakeEnv env;
  env.AddDevice("/disk", 8192);
  EXPECT_NE(Must(env.Space("/disk")).device, Must(env.Space("/")).device);
  auto file = Must(env.Open("/disk/f", OpenMode::kCreate));
  EXPECT_TRUE(FailsWith(file->Write(0, AsBytes(std::string(8193, 'x'))), Code::kNoSpace));
  EXPECT_EQ(Must(file->Size()), 8192);
  EXPECT_TRUE(file->Write(100, AsBytes("overwrite")));
  EXPECT_TRUE(FailsWith(file->Allocate(8193), Code::kNoSpace));
  EXPECT_EQ(env.Rename("/disk/f", "/f").error().posix, EXDEV);
  Must(env.Remove("/disk/f"));
  EXPECT_EQ(Must(env.Space("/disk")).available, 0);
  file.reset();
  EXPECT_EQ(Must(env.Space("/disk")).available, 8192);

  Must(ReplaceFile(env, "/disk/kept", "x"));
  WriteUnsynced(env, "/disk/lost", 0, "x");
  env.PowerCut(kDropAll);
  EXPECT_EQ(Must(env.Space("/disk")).available, 4096);
}

TEST(FakeEnv, TheTestsOwnChangesAreDurable) {
  FakeEnv env;
  env.AddDevice("/mnt/a", kMiB);
  Must(ReplaceFile(env, "/mnt/a/f", "a"));
  env.CopyTree("/mnt/a", "/mnt/b");
  env.CopyTree("/mnt/a", "/mnt/c");
  env.FlipBit("/mnt/b/f", 0, 1);
  env.RenameTree("/mnt/a", "/shelf");
  env.RemoveTree("/mnt/c");
  env.PowerCut(kDropAll);
  EXPECT_THAT(env.Files("/"), ElementsAre(Path("/mnt/b/f"), Path("/shelf/f")));
  EXPECT_EQ(Slurp(env, "/mnt/b/f") + Slurp(env, "/shelf/f"), "ca");
  EXPECT_EQ(Must(env.Space("/shelf")).available, kMiB - 4096);
  EXPECT_EQ(Must(env.Space("/mnt/b")).available, kMiB - 4096);
}

TEST(FakeEnv, CountsByDirectoryFromManyThreads) {
  FakeEnv env;
  env.MakeDirectories("/d1");
  env.MakeDirectories("/d10");
  ThreadPool(4).ParallelFor(100, [&](size_t i) { WriteUnsynced(env, "/d10/f", i, "x"); });
  const auto file = Must(env.Open("/d10/f", OpenMode::kRead));
  EXPECT_EQ(env.Calls("/d10"), 201);
  EXPECT_EQ(env.MutatingCalls("/d10/"), 200);
  EXPECT_EQ(env.OpenHandles("/d10"), 1);
  EXPECT_EQ(env.Calls("/d1") + env.OpenHandles("/d1"), 0);
  EXPECT_EQ(Slurp(env, "/d10/f"), std::string(100, 'x'));
}

TEST(ReplaceFile, LeavesOldOrNewWhereverThePowerFails) {
  for (uint64_t call = 1; call <= 5; ++call) {
    const auto act = [&](FakeEnv& env) {
      env.CutPowerAfter(call);
      EXPECT_FALSE(ReplaceFile(env, "/f", "new"));
    };
    EXPECT_THAT(Outcomes("old", {"/f"}, act), testing::IsSubsetOf({"new", "old"}));
  }
}

TEST(ReplaceFile, IsDurableAndNeedsBothItsSyncs) {
  const auto skipping = [](std::optional<Op> skipped) {
    return Outcomes("old", {"/f"}, [&](FakeEnv& env) {
      env.SkipSyncs([&](Op op, const Path&) { return op == skipped; });
      Must(ReplaceFile(env, "/f", "new"));
    });
  };
  EXPECT_THAT(skipping({}), ElementsAre("new"));
  EXPECT_THAT(skipping(Op::kSync), testing::Contains(""));
  EXPECT_THAT(skipping(Op::kSyncDirectory), ElementsAre("new", "old"));
}

}  // namespace
}  // namespace archivefs
