// Random work, cut short by a loss of power, against a model of what was committed.
#include <random>
#include <tuple>

#include "base/log.h"
#include "store_fixture.h"

namespace archivefs {
namespace {

class PowerCutRun {
 public:
  PowerCutRun(size_t mirrors, uint64_t seed) : rig_(mirrors, seed), random_(seed) {
    SetLogLevel(LogLevel::kOff);  // Each cut makes the store complain.
  }
  ~PowerCutRun() { SetLogLevel(LogLevel::kInfo); }

  FakeEnv& env() { return rig_.env; }

  // Returns whether all that was committed is still there.
  bool Run() {
    for (int round = 0; round < 3; ++round) {
      env().CutPowerAfter(1 + Below(120));
      while (!env().PowerIsOff()) Step();
      if (round == 0 && Below(2) == 0) {
        env().KillProcess();
      } else {
        env().PowerCut();
      }
      if (round == 2 && rig_.directories.size() == 2) env().RemoveTree(rig_.directories[Below(2)]);
      rig_.log = committed_;
      // Opening may be cut short too.
      env().CutPowerAfter(1 + Below(20));
      std::ignore = rig_.Reopen();
      env().PowerCut();
      Must(rig_.Reopen());
      if (!AllThere()) return false;
    }
    return true;
  }

 private:
  uint64_t Below(uint64_t limit) { return random_() % limit; }

  void Step() {
    const BlobId blob{generation_ + Below(3)};
    const uint64_t action = Below(10);
    if (action < 5) {
      std::ignore = rig_.Append(blob, 1 + Below(Below(2) == 0 ? 600 : 2 * kBlockSize));
    } else if (action < 7) {
      rig_.Fill(BlobId{Below(generation_)}, Below(3) * kBlockSize, 2 * kBlockSize);
    } else if (rig_.store->Sync() && !env().PowerIsOff()) {
      committed_ = rig_.log;
      if (action < 9) return;
      const BlobId oldest{generation_++};
      committed_.erase(oldest);
      rig_.MakeCold(oldest);
      if (Below(2) == 0) rig_.store->Remove(oldest);
    }
  }

  bool AllThere() {
    for (const BlobId blob : rig_.store->Cached()) {
      // The catalog has never heard of these, and will give out their ids again.
      if (Raw(blob) >= generation_) rig_.store->Remove(blob);
      for (uint64_t block = 0; block < 4; ++block) {
        const Status read = rig_.Read(blob, block * kBlockSize, kBlockSize);
        EXPECT_TRUE(read || read.Is(Code::kCacheMiss));
        EXPECT_EQ(read.has_value(),
                  rig_.store->Missing(blob, {block * kBlockSize, kBlockSize}).empty());
      }
    }
    for (const auto& [id, blob] : committed_) {
      if (!rig_.Read(id, 0, blob.tail.length)) return false;
      const LogDamage damage = Must(rig_.store->Verify(id));
      if (!damage.lost.empty() || damage.repaired_blocks > 0) return false;
    }
    return true;
  }

  StoreRig rig_;
  std::mt19937_64 random_;
  uint64_t generation_ = 2;  // Blobs below this are cold.
  std::map<BlobId, LoggedBlob> committed_;
};

TEST(StorePowerCut, LosesNothingThatWasSynced) {
  for (const size_t mirrors : {1U, 2U}) {
    for (uint64_t seed = 0; seed < 60; ++seed) {
      SCOPED_TRACE(fmt::format("{} directories, seed {}", mirrors, seed));
      EXPECT_TRUE(PowerCutRun(mirrors, seed).Run());
    }
  }
}

TEST(StorePowerCut, LosesDataWithoutEitherKindOfSyncInEitherDirectory) {
  for (const FakeEnv::Op skipped : {FakeEnv::Op::kSync, FakeEnv::Op::kSyncDirectory}) {
    for (const std::string prefix : {"/a/blobs", "/b/blobs"}) {
      bool lost = false;
      for (uint64_t seed = 0; seed < 60 && !lost; ++seed) {
        PowerCutRun run(2, seed);
        run.env().SkipSyncs([&](FakeEnv::Op op, const Path& path) {
          return op == skipped && path.string().starts_with(prefix);
        });
        lost = !run.Run();
      }
      EXPECT_TRUE(lost) << prefix;
    }
  }
}

}  // namespace
}  // namespace archivefs
