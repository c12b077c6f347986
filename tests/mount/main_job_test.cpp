// The main job: a tree goes in, the disks sleep, and only reading its contents wakes them.
#include <sys/inotify.h>

#include <algorithm>
#include <boost/filesystem/operations.hpp>
#include <map>
#include <thread>

#include "fixture.h"
#include "watcher.h"

namespace archivefs {
namespace {

class MainJobTest : public MountTest {
 protected:
  uint64_t DiskUsage(const std::string& du_arguments) const {
    return std::stoull(MustShell("du -c -B1 " + du_arguments + " | tail -1"));
  }

  void ExpectModestMemory() {
    EXPECT_GT(PeakDaemonMemory(), kMiB);
#ifndef SANITIZED  // Shadow memory counts as the daemon's.
    EXPECT_LT(PeakDaemonMemory(), 256 * kMiB);
#endif
  }
};

// The large file is more than the cache holds, and more than the daemon may.
TEST_F(MainJobTest, ATreeAndALargeFileComeBackAndCostHalfAgain) {
  Start({.cache_size = "128MiB"});
  MustShell("mkdir source; cp -a /usr/include/linux /usr/include/c++ source");
  WriteWholeFile(root() / "source/large", RandomBytes(300 * kMiB + 17, 1));
  MustShell("rsync -a source/ mnt/");
  MakeCold();
  const nlohmann::json status = CtlJson({"status"});
  EXPECT_EQ(status["unprotected_bytes"], 0);
  EXPECT_EQ(status["cache"]["cached_bytes"], 0);

  MustShell("diff -r --no-dereference source mnt");
  const auto overhead = static_cast<double>(DiskUsage("-s d[1-6]")) /
                        static_cast<double>(DiskUsage("-s --apparent-size source"));
  EXPECT_GT(overhead, 1.49);
  EXPECT_LE(overhead, 1.53);
  ExpectModestMemory();
}

TEST_F(MainJobTest, OnlyContentsWakeADisk) {
  Start({.witness = true});
  const std::string original = RandomBytes(kMiB + 123, 2);
  MustShell("cp -a /usr/include/linux/netfilter source");
  for (const char* name : {"appended", "overwritten", "deleted", "moved"}) {
    WriteWholeFile(root() / "source" / name, original);
  }
  MustShell("rsync -a source/ mnt/tree/; archivectl flush; archivectl evict; archivectl sleep");
  Unmount();
  ASSERT_EQ(SpinningDisks(), 0);
  const size_t spin_ups = SpinUps();
  TreeWatcher disks({disk(1), disk(2), disk(3), disk(4), disk(5), disk(6)}, IN_ALL_EVENTS);

  Mount();
  for (const char* command : {
           "ls -lR mnt",
           "du -s mnt; df mnt",
           "test -z \"$(rsync -ai source/ mnt/tree/)\"",
           "mv mnt/tree/moved mnt/moved; ln mnt/moved mnt/linked; rm mnt/tree/deleted",
           "setfattr -n user.a -v b mnt/moved; getfattr -d mnt/moved; : < mnt/moved",
           "printf tail >> mnt/tree/appended",
           "printf middle | dd of=mnt/tree/overwritten seek=5000B conv=notrunc,fsync",
           "archivectl status; archivectl where mnt; archivectl plan; archivectl check",
       }) {
    MustShell(command);
    EXPECT_EQ(SpinUps(), spin_ups) << command;
    EXPECT_THAT(disks.Touched(), testing::IsEmpty()) << command;
  }
  Remount();
  EXPECT_EQ(SpinUps(), spin_ups);
  EXPECT_THAT(disks.Touched(), testing::IsEmpty());

  EXPECT_TRUE(ReadWholeFile(mount() / "tree/appended") == original + "tail");
  EXPECT_TRUE(ReadWholeFile(mount() / "tree/overwritten") ==
              std::string(original).replace(5000, 6, "middle"));
  EXPECT_EQ(SpinUps(), spin_ups + 6);
  EXPECT_THAT(disks.Touched(), testing::Not(testing::IsEmpty()));
}

TEST_F(MainJobTest, DisksFallAsleepByThemselvesAndThenNothingIsWritten) {
  Start({.witness = true, .power_toml = "idle = '200ms'"});
  WriteWholeFile(mount() / "file", "contents");
  MustCtl({"flush"});
  ASSERT_TRUE(Eventually([&] { return SpinningDisks() == 0; }));
  MustShell("sync mnt/file");

  // The disks' last changes of state may still be waiting for a commit.
  TreeWatcher everything({cache(), disk(1), disk(6)}, IN_MODIFY | IN_ATTRIB | IN_CREATE | IN_MOVE);
  const size_t power_commands = PowerLog().size();
  std::this_thread::sleep_for(3s);
  everything.Touched();
  MustShell("ls -lR mnt; cat mnt/file; df mnt; archivectl status");
  std::this_thread::sleep_for(5s);  // A change would be committed by now.
  EXPECT_THAT(everything.Touched(), testing::IsEmpty());
  EXPECT_EQ(PowerLog().size(), power_commands);
}

class ColdReadersTest : public MainJobTest {
 protected:
  static constexpr int kGroups = 3;
  static constexpr int kFilesInGroup = 10;
  static constexpr size_t kFileSize = 600 * kKiB;

  // Writes until each group holds kFilesInGroup files of its own, and lists those with the groups
  // interleaved: in arrival order each read would be a wake. A name is also its contents' seed.
  std::vector<std::string> FillEveryGroup() {
    std::map<int, std::vector<std::string>> by_group;
    const auto is_filled = [&](int group) { return by_group[group].size() >= kFilesInGroup; };
    for (uint64_t seed = 0; !is_filled(0) || !is_filled(1) || !is_filled(2);) {
      std::vector<std::string> where = {"where"};
      for (int i = 0; i < kFilesInGroup; ++i, ++seed) {
        WriteWholeFile(mount() / std::to_string(seed), RandomBytes(kFileSize, seed));
        where.push_back("mnt/" + std::to_string(seed));
      }
      MustShell("archivectl flush; archivectl sleep");
      const nlohmann::json places = CtlJson(where);
      for (const nlohmann::json& file : places["paths"]) {
        if (file["groups"].size() != 1) continue;
        by_group[file["groups"][0]].push_back(
            Path(file["path"].get<std::string>()).filename().string());
      }
    }
    std::vector<std::string> names;
    for (size_t i = 0; i < kFilesInGroup; ++i) {
      for (int group = 0; group < kGroups; ++group) names.push_back(by_group[group][i]);
    }
    return names;
  }

  static bool WaitsInRead(const Process& reader) {
    const Path process = "/proc/" + std::to_string(reader.pid());
    const std::string stat = ReadWholeFile(process / "stat");
    const bool sleeps =
        stat.find("(cat) S") != std::string::npos || stat.find("(cat) D") != std::string::npos;
    boost::system::error_code closed;
    return sleeps && exists(symlink_status(process / "fd/3", closed));
  }
};

TEST_F(ColdReadersTest, ThirtyShareAWakeForEachGroupAndHoldUpNobodyElse) {
  Start({.disks = 3 * kGroups,
         .data = 2,
         .parity = 1,
         .group_size = 3,
         .capacities = {"32MiB"},
         .witness = true,
         .max_spinning = 3,
         .max_starting = 2,
         .spin_up_ms = 50});
  WriteWholeFile(mount() / "cached", "read before");
  MustCtl({"flush"});
  const std::vector<std::string> names = FillEveryGroup();
  MakeCold();
  EXPECT_EQ(ReadWholeFile(mount() / "cached"), "read before");
  MustCtl({"sleep"});
  Remount();  // So that the daemon answers for the cached file, and not the kernel.
  const size_t spin_ups = SpinUps();

  HoldSpinUps(true);
  std::vector<std::unique_ptr<Process>> readers(names.size());
  for (size_t i = 0; i < names.size(); ++i) readers[i] = Spawn({"cat", "mnt/" + names[i]});
  for (const auto& reader : readers) {
    EXPECT_TRUE(Eventually([&] { return reader->HasEnded() || WaitsInRead(*reader); }));
  }
  EXPECT_EQ(MustShell("cat mnt/cached"), "read before");
  MustShell("ls -lR mnt; df mnt; echo new > mnt/new; sync mnt/new; archivectl status");
  const auto waiting =
      std::ranges::count_if(readers, [](auto& reader) { return !reader->HasEnded(); });
  EXPECT_GE(waiting, 25) << "reading ahead of the cached file brings in only a few";
  HoldSpinUps(false);

  for (size_t i = 0; i < names.size(); ++i) {
    const Exit exit = readers[i]->Wait();
    EXPECT_EQ(exit.code, 0) << exit.err;
    EXPECT_TRUE(exit.out == RandomBytes(kFileSize, std::stoull(names[i]))) << names[i];
  }
  EXPECT_GE(SpinUps() - spin_ups, 3 * kGroups);
  EXPECT_LE(SpinUps() - spin_ups, 3 * (kGroups + 1));
  ExpectModestMemory();
}

TEST_F(MainJobTest, TheWitnessCatchesABrokenLimit) {
  Configure();
  MustShell("hook() { " SOURCE_DIR
            "/tests/mount/power_hook.sh power 1 0 0 \"$@\"; }\n"
            "hook up d1; hook down d1; hook up d2; hook up d3");
  EXPECT_THAT(PowerLog(), testing::ElementsAre("up d1", "down d1", "up d2", "up d3",
                                               "violation d3 makes 2 disks spinning"));
  MustShell("rm power/log");
}

}  // namespace
}  // namespace archivefs
