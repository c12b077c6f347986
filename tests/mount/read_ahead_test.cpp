// Read-ahead, recall, pins and blame, through the kernel and the two programs.
#include <fmt/core.h>

#include <algorithm>

#include "fixture.h"

namespace archivefs {
namespace {

using testing::Each;
using testing::HasSubstr;
using testing::Le;

class MountedReadAheadTest : public MountTest {
 protected:
  // Three groups, of which one may spin.
  void StartThreeGroups() {
    Start({.disks = 9,
           .data = 2,
           .parity = 1,
           .group_size = 3,
           .cache_size = "256MiB",
           .witness = true,
           .max_spinning = 3});
  }

  void MakeColdAndAsleep() {
    MakeCold();
    MustCtl({"sleep"});
  }

  // How often each group starts while `script` runs.
  std::vector<size_t> WakesDuring(const std::string& script) {
    const auto before = static_cast<ptrdiff_t>(PowerLog().size());
    MustShell(script);
    const std::vector<std::string> log = PowerLog();
    const nlohmann::json plan = CtlJson({"plan"});
    std::vector<size_t> wakes;
    for (const auto& group : plan.at("groups")) {
      const std::string up = "up " + group.at("disks").at(0).get<std::string>();
      wakes.push_back(static_cast<size_t>(std::count(log.begin() + before, log.end(), up)));
    }
    return wakes;
  }

  uint64_t Where(const std::string& path, const char* field) {
    return CtlJson({"where", (mount() / path).string()}).at("paths").at(0).at(field);
  }
};

TEST_F(MountedReadAheadTest, TarOfSixMixedFlushesWakesEachGroupTwiceAndAfterRecallOnce) {
  constexpr size_t kFiles = 10'000;
  StartThreeGroups();
  for (size_t i = 0; i < 50; ++i) {
    MustShell(fmt::format("mkdir -p $MNT/tree/{}/{}", i / 10, i));
  }
  for (size_t flush = 0; flush < 6; ++flush) {
    for (size_t i = flush; i < kFiles; i += 6) {
      WriteWholeFile(mount() / fmt::format("tree/{}/{}/{:05}", i / 2000, i / 200, i),
                     RandomBytes(2000, i));
    }
    if (flush == 5) MustShell("tar -C $MNT --sort=name -cf warm.tar tree");
    MakeColdAndAsleep();
  }
  ASSERT_EQ(CtlJson({"where", (mount() / "tree").string()})["paths"][0]["groups"].size(), 3);

  // By name, each file is from another flush than the one before.
  EXPECT_THAT(WakesDuring("tar -C $MNT --sort=name -cf - tree | cmp - warm.tar"), Each(Le(2)));
  MakeColdAndAsleep();
  EXPECT_THAT(WakesDuring("tar -C $MNT -cf cold.tar tree"), Each(Le(2)));
  MakeColdAndAsleep();
  // This list takes several requests.
  EXPECT_THAT(WakesDuring("find $MNT/tree -type f -print0 | archivectl recall\n"
                          "tar -C $MNT -cf - tree | cmp - cold.tar"),
              Each(1));
}

TEST_F(MountedReadAheadTest, AStrayReadRecallsLittleAndAFilmPlaysWithItsDisksAsleep) {
  Start({.cache_size = "256MiB", .witness = true});
  WriteWholeFile(root() / "film", RandomBytes(64 << 20, 1));
  MustShell("cp film $MNT/");
  MakeColdAndAsleep();
  MustShell("for at in 0 9000; do dd if=$MNT/film of=/dev/null bs=4k count=1 skip=$at; done");
  EXPECT_LE(Where("film", "cached_bytes"), 512 << 10);

  MustShell(
      "head -c 8M $MNT/film > /dev/null\n"
      "timeout 60 sh -c 'until archivectl sleep --json | grep -q \"asleep.: 6\"; do :; done'");
  EXPECT_THAT(WakesDuring("cmp film $MNT/film"), Each(0));
}

TEST_F(MountedReadAheadTest, RecallEstimatesTakesListsAndRefusesWhatCannotFit) {
  Start({.cache_size = "8MiB", .witness = true});
  for (const char* name : {"a", "b c", "d\ne"}) {
    WriteWholeFile(mount() / name, RandomBytes(3 << 20, 1));
  }
  MakeColdAndAsleep();
  const size_t spin_ups = SpinUps();
  const nlohmann::json estimate = CtlJson({"recall", "--dry-run", mount().string()});
  EXPECT_EQ(estimate.at("cold_bytes"), 9 << 20);
  EXPECT_EQ(estimate.at("wakes"), 1);
  EXPECT_EQ(estimate.at("fits"), false);
  EXPECT_THAT(MustShell("! archivectl recall $MNT 2>&1"), HasSubstr("raise cache_size"));
  EXPECT_THAT(MustShell("! echo $MNT/nothing | archivectl recall 2>&1"), HasSubstr("nothing"));
  EXPECT_THAT(MustShell("! head -c 9000 /dev/zero | tr '\\0' x | archivectl recall 2>&1"),
              HasSubstr("not a list"));
  EXPECT_EQ(SpinUps(), spin_ups);

  MustShell("printf '\\nmnt/b c' | archivectl recall -");
  EXPECT_EQ(Where("b c", "cold_bytes"), 0);
  MustShell("printf 'mnt/d\\ne\\0' | archivectl recall");
  EXPECT_EQ(Where("d\ne", "cold_bytes"), 0);
  EXPECT_EQ(Where("a", "cached_bytes"), 0);
}

TEST_F(MountedReadAheadTest, PinsLastMountedOrNot) {
  Start({.witness = true});
  MustShell("mkdir $MNT/keep; seq 100000 > $MNT/keep/old");
  MakeColdAndAsleep();
  MustShell("archivectl pin $MNT/keep; seq 200000 > $MNT/keep/new");
  Unmount();
  MustShell("archivectl flush; archivectl evict; archivectl sleep");
  Mount();
  EXPECT_THAT(WakesDuring("seq 100000 | cmp - $MNT/keep/old; seq 200000 | cmp - $MNT/keep/new"),
              Each(0));
  EXPECT_THAT(MustCtl({"pin"}), HasSubstr("/mnt/keep: 2 files"));
  EXPECT_THAT(MustShell("! archivectl unpin $MNT/keep/new 2>&1"), HasSubstr("kept by the pin on"));

  MustShell("archivectl unpin $MNT/keep; archivectl evict");
  EXPECT_EQ(Where("keep", "cached_bytes"), 0);
  EXPECT_EQ(MustCtl({"pin"}), "Nothing is pinned.\n");
}

TEST_F(MountedReadAheadTest, AListedProgramIsRefusedAndAnotherIsBlamed) {
  Start({.witness = true, .power_toml = "no_wake_programs = ['a-thumbnailer-with-a-long-name']"});
  MustShell("seq 100000 > $MNT/file; ln -s $(type -P cat) a-thumbnailer-with-a-long-name");
  MakeColdAndAsleep();
  EXPECT_THAT(WakesDuring("! ./a-thumbnailer-with-a-long-name $MNT/file"), Each(0));
  EXPECT_THAT(WakesDuring("seq 100000 | cmp - $MNT/file"), Each(1));
  MustShell("archivectl evict; ./a-thumbnailer-with-a-long-name $MNT/file | cmp - <(seq 100000)");

  const nlohmann::json wake = CtlJson({"wakes"}).at("wakes").back();
  EXPECT_EQ(wake.at("process"), "cmp");
  EXPECT_EQ(wake.at("path"), (mount() / "file").string());
  EXPECT_EQ(wake.at("disks").size(), 6);
  EXPECT_EQ(wake.at("user").get<std::string>() + "\n", MustShell("id -un 2>/dev/null || :"));
  EXPECT_THAT(MustCtl({"wakes"}), testing::ContainsRegex("d1 d2 d3 d4 d5 d6 +read +cmp\\["));
}

}  // namespace
}  // namespace archivefs
