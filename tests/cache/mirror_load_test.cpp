// Formatting and loading cache directories.
#include <boost/filesystem/operations.hpp>
#include <functional>

#include "base/coding.h"
#include "base/crc32c.h"
#include "mirror_fixture.h"
#include "support/scratch.h"

namespace archivefs {
namespace {

using testing::IsEmpty;

TEST_F(MirrorTest, FormatRefusesADirectoryOfAPoolAndChangesNothing) {
  EXPECT_EQ(Must(Mirror::Owner(env_, "/b")), kTestPool);
  const std::vector<Path> directories = {"/new", "/b"};
  EXPECT_TRUE(FailsWith(Mirror::Format(env_, directories, kOtherPool), Code::kInvalid, "/b"));
  EXPECT_FALSE(Exists(env_, "/new"));
  EXPECT_TRUE(FailsWith(Mirror::Owner(env_, "/new"), Code::kNotFound));
  const std::vector<Path> orphan = {"/no/parent"};
  EXPECT_TRUE(FailsWith(Mirror::Format(env_, orphan, kOtherPool), Code::kNotFound));
}

TEST(MirrorOnDisk, FormatSetsTheModeOnlyOfWhatItMakes) {
  namespace fs = boost::filesystem;
  const ScratchDirectory scratch;
  const std::vector<Path> directories = {scratch.path() / "made/", scratch.path() / "found"};
  const auto shared = static_cast<fs::perms>(0755);
  fs::create_directory(directories[1]);
  fs::permissions(directories[1], shared);
  Must(Mirror::Format(Env::Posix(), directories, kTestPool));
  EXPECT_EQ(fs::status(directories[0]).permissions(), fs::owner_all);
  EXPECT_EQ(fs::status(directories[1]).permissions(), shared);
  EXPECT_EQ(Health(*Must(LoadMirror(Env::Posix(), directories))), "++");
}

TEST_F(MirrorTest, ASecondLoadIsBusy) {
  EXPECT_TRUE(FailsWith(LoadMirror(env_, both_), Code::kBusy));
}

TEST_F(MirrorTest, LoadWritesNothingWhenAllIsWell) {
  Must(PutFile(*mirror_, "wal", RandomBytes(300 * kKiB, 1)));
  std::vector<Path> written;
  env_.SetFault(RecordWrites(written));
  Reload(both_);
  EXPECT_THAT(written, IsEmpty());
}

TEST_F(MirrorTest, LoadRefusesAnotherPoolAndANewerFormat) {
  mirror_.reset();
  const std::vector<Path> other = {"/other"};
  Must(Mirror::Format(env_, other, kOtherPool));
  EXPECT_TRUE(
      FailsWith(LoadMirror(env_, {"/a", "/other"}, true), Code::kInvalid, "different pools"));

  Encoder frame;
  frame.PutBytes(AsBytes("AFSCACHE")).Put(CurrentVersions().cache_label + 1).PutString("");
  Must(PutFile(env_, "/b/label", frame.Put(Crc32c(AsBytes(frame.str()))).str()));
  EXPECT_TRUE(FailsWith(LoadMirror(env_, both_, true), Code::kTooNew));
}

TEST_F(MirrorTest, WithNoUsableDirectoryTheCureIsRecover) {
  mirror_.reset();
  env_.FlipBit("/a/label", 20);
  EXPECT_TRUE(FailsWith(LoadMirror(env_, {"/a"}), Code::kCorrupt, "archivectl recover"));
  EXPECT_TRUE(FailsWith(LoadMirror(env_, {"/gone"}, true), Code::kNotFound, "archivectl recover"));
  const std::vector<Path> first = {"/a"};
  Must(Mirror::Format(env_, first, kTestPool));
  EXPECT_EQ(Contents(*Must(LoadMirror(env_, first)), "db"), "old");
}

TEST_F(MirrorTest, ADamagedOrAbsentLabelDropsTheDirectoryUntilItIsAdopted) {
  env_.FlipBit("/a/label", 20);
  Reload(both_);
  EXPECT_EQ(Health(*mirror_), "-+");
  Reload(both_, true);
  EXPECT_EQ(Health(*mirror_), "++");

  env_.RemoveTree("/b");
  env_.MakeDirectories("/b");
  Reload(both_);
  EXPECT_EQ(Health(*mirror_), "+-");
  EXPECT_THAT(env_.Files("/b"), IsEmpty());
  Reload({"/a", "/b", "/c"}, true);
  EXPECT_EQ(Health(*mirror_), "+++");
  EXPECT_EQ(Contents(env_, "/c/db"), "old");
  EXPECT_EQ(failures_, 0);
}

TEST_F(MirrorTest, ARefillCopiesJustTheContentsAndKeepsHoles) {
  Must(mirror_->MakeDirectory("blobs"));
  Must(PutFile(*mirror_, "blobs/deleted", "x"));
  Must(PutFile(*mirror_, "wal", "x"));
  Must(PutFile(env_, "/a/mine", "a"));
  Must(PutFile(env_, "/b/yours", "b"));
  Reload({"/b"});
  Must(mirror_->Remove("blobs/deleted"));
  Must(mirror_->Remove("wal"));
  Must(Must(mirror_->Open("blobs/sparse", OpenMode::kCreate))->Write(kMiB, AsBytes("end")));
  Reload(both_);
  EXPECT_EQ(Health(*mirror_), "++");
  EXPECT_THAT(env_.Files("/a/blobs"), testing::ElementsAre("/a/blobs/sparse"));
  EXPECT_TRUE(Contents(env_, "/a/blobs/sparse") == Contents(env_, "/b/blobs/sparse"));
  EXPECT_EQ(Must(env_.Stat("/a/blobs/sparse")).allocated, 4 * kKiB);
  EXPECT_FALSE(Exists(env_, "/a/wal"));
  EXPECT_FALSE(Exists(env_, "/a/yours"));
  EXPECT_TRUE(Exists(env_, "/a/mine"));
}

TEST_F(MirrorTest, ARefillThatDoesNotFitLeavesTheDirectoryOut) {
  Reload({"/b"});
  Must(PutFile(*mirror_, "db", RandomBytes(100 * kKiB, 1)));
  FillDisk(env_, "/a/other");
  Reload(both_);
  EXPECT_EQ(Health(*mirror_), "-+");
  mirror_.reset();
  EXPECT_TRUE(FailsWith(LoadMirror(env_, {"/a"}), Code::kNotFound, "partly filled"));
}

TEST_F(MirrorTest, DirectoriesThatWentSeparateWaysAreRefused) {
  Reload({"/a"});
  Reload({"/b"});
  mirror_.reset();
  EXPECT_TRUE(FailsWith(LoadMirror(env_, both_), Code::kInvalid, "without the other"));
}

TEST_F(MirrorTest, AHalfEmptiedDirectoryIsNotTheModel) {
  Must(PutFile(*mirror_, "wal", "commits"));
  env_.RemoveTree("/a/db");
  env_.RemoveTree("/a/wal");
  Reload(both_);
  EXPECT_EQ(Contents(env_, "/a/db"), "old");
  EXPECT_EQ(Contents(env_, "/a/wal"), "commits");
}

TEST_F(MirrorTest, ReconcileFollowsTheFirstReadableDirectory) {
  Must(PutFile(env_, "/b/wal", "second"));
  Reload(both_);
  EXPECT_FALSE(Exists(env_, "/b/wal"));
  Must(PutFile(env_, "/a/wal", "first"));
  Reload(both_);
  EXPECT_EQ(Contents(env_, "/b/wal"), "first");
  Must(PutFile(env_, "/b/wal", "later"));
  env_.SetFault(FailUnder("/a/wal", Op::kRead));
  Reload(both_);
  EXPECT_EQ(Health(*mirror_), "-+");
  EXPECT_EQ(Contents(*mirror_, "wal"), "later");
}

TEST_F(MirrorTest, LoadSyncsWhatAKilledProcessLeftInThePageCache) {
  for (const std::vector<Path>& directories : {both_, std::vector<Path>{"/a"}}) {
    const std::string commit = std::to_string(directories.size());
    Reload(directories);
    Must(Must(mirror_->Open("wal", OpenMode::kCreate))->Write(0, AsBytes(commit)));
    env_.KillProcess();
    Reload(directories);
    env_.PowerCut(FakeEnv::Unsynced::kDropped);
    for (const Path& path : directories) EXPECT_EQ(Contents(env_, path / "wal"), commit);
  }
}

// Cuts the power at each step of `work` in turn, and has `check` look at what is left.
void CutAtEveryStep(const std::function<void(FakeEnv&)>& prepare,
                    const std::function<bool(FakeEnv&)>& work,
                    const std::function<void(FakeEnv&, bool)>& check) {
  for (uint64_t step = 1, finished = 0; finished == 0; ++step) {
    for (uint64_t seed = 0; seed < 4; ++seed) {
      SCOPED_TRACE(fmt::format("step {}, seed {}", step, seed));
      FakeEnv env(step * 4 + seed);
      prepare(env);
      env.CutPowerAfter(step);
      const bool succeeded = work(env);
      if (!env.PowerIsOff()) ++finished;
      env.PowerCut();
      check(env, succeeded);
    }
  }
}

TEST(MirrorCrash, ARefillIsAllOrNothing) {
  const std::vector<Path> all = {"/a", "/b"};
  const auto write = [](Env& mirror, const std::string& version) {
    Must(mirror.MakeDirectory("blobs"));
    for (const char* name : {"db", "wal", "blobs/x"}) Must(PutFile(mirror, name, version));
  };
  const auto state = [](Env& env) {
    return Contents(env, "db") + Contents(env, "wal") + Contents(env, "blobs/x");
  };
  CutAtEveryStep(
      [&](FakeEnv& env) {
        Must(Mirror::Format(env, all, kTestPool));
        write(*Must(LoadMirror(env, all)), "1");
        write(*Must(LoadMirror(env, {"/b"})), "2");
      },
      [&](FakeEnv& env) { return LoadMirror(env, all).has_value(); },
      [&](FakeEnv& env, bool /*succeeded*/) {
        env.CopyTree("/a", "/alone");
        if (const auto alone = LoadMirror(env, {"/alone"})) {
          EXPECT_THAT(state(**alone), testing::AnyOf("111", "222"));
        }
        const auto mirror = Must(LoadMirror(env, all));
        EXPECT_EQ(Health(*mirror), "++");
        EXPECT_EQ(state(*mirror), "222");
      });
}

TEST(MirrorCrash, ReconcileReplacesWholeFiles) {
  const std::vector<Path> all = {"/a", "/b"};
  const std::string first = RandomBytes(9000, 1);
  const std::string second = RandomBytes(5000, 2);
  CutAtEveryStep(
      [&](FakeEnv& env) {
        Must(Mirror::Format(env, all, kTestPool));
        Must(PutFile(env, "/a/wal", first));
        Must(PutFile(env, "/b/wal", second));
      },
      [&](FakeEnv& env) { return LoadMirror(env, all).has_value(); },
      [&](FakeEnv& env, bool succeeded) {
        const std::string found = Contents(env, "/b/wal");
        EXPECT_TRUE(found == first || (!succeeded && found == second));
      });
}

TEST(MirrorCrash, ASyncAfterADropSurvivesInEitherSurvivor) {
  const std::vector<Path> all = {"/a", "/b", "/c"};
  for (const Path survivor : {"/b", "/c"}) {
    CutAtEveryStep(
        [&](FakeEnv& env) {
          Must(Mirror::Format(env, all, kTestPool));
          Must(PutFile(*Must(LoadMirror(env, all)), "db", "old"));
        },
        [&](FakeEnv& env) {
          const auto mirror = LoadMirror(env, all);
          env.SetFault(FailUnder("/a"));
          return mirror && PutFile(**mirror, "db", "new");
        },
        [&](FakeEnv& env, bool synced) {
          env.SetFault(nullptr);
          const auto mirror = Must(LoadMirror(env, {"/a", survivor}));
          EXPECT_EQ(Health(*mirror), "++");
          EXPECT_TRUE(!synced || Contents(env, "/a/db") == "new");
        });
  }
}

}  // namespace
}  // namespace archivefs
