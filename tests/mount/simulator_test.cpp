// `archivectl simulate`, and how well it predicts the daemon.
#include <fcntl.h>
#include <fmt/core.h>

#include <array>
#include <chrono>
#include <future>
#include <iostream>
#include <thread>

#include "fixture.h"
#include "posix_calls.h"

namespace archivefs {
namespace {

using testing::HasSubstr;

class SimulatorTest : public MountTest {
 protected:
  struct PlannedRead {
    std::chrono::milliseconds time;
    int group = 0;
  };
  struct Figures {
    size_t wakes = 0;
    double mean_wait = 0;
  };

  static constexpr int kFilesInGroup = 8;

  // Two groups of three that cannot spin together, each with cold files "<group>/<number>".
  void StartTwoGroups(int spin_up_ms, const std::string& idle) {
    Start({.data = 2,
           .parity = 1,
           .group_size = 3,
           .capacities = {"64MiB"},
           .max_spinning = 3,
           .spin_up_ms = spin_up_ms,
           .power_toml = "idle = '" + idle + "'"});
    for (int group = 0; group < 2; ++group) {
      MustShell(fmt::format("mkdir $MNT/{}", group));
      // Each in a blob of its own, so that no read brings in another file.
      for (int number = 0; number < kFilesInGroup; ++number) {
        WriteWholeFile(FileIn(group, number), std::string(3000, 'x'));
        MustCtl({"flush"});
      }
      MustCtl({"sleep"});
      MakeCold();
    }
    MustCtl({"sleep"});
    const auto groups = [&](int n) {
      return CtlJson({"where", (mount() / std::to_string(n)).string()})["paths"][0]["groups"];
    };
    ASSERT_EQ(groups(0).size(), 1U);
    ASSERT_EQ(groups(1).size(), 1U);
    ASSERT_NE(groups(0), groups(1));
  }

  Path FileIn(int group, int number) const { return mount() / fmt::format("{}/{}", group, number); }

  // Reading files through would pass for a scan, and the simulator has no read-ahead.
  static void ReadPart(const Path& file) {
    EXPECT_EQ(ReadAt(OpenPath(file, O_RDONLY | O_DIRECT), 1000, 1000), std::string(1000, 'x'));
  }

  size_t SpinUpsSoFar() const {
    const nlohmann::json status = CtlJson({"status"});
    size_t total = 0;
    for (const nlohmann::json& disk : status["disks"]) total += disk["spin_ups"].get<size_t>();
    return total;
  }

  Figures Measure(const std::vector<PlannedRead>& reads) {
    const size_t before = SpinUpsSoFar();
    const auto start = std::chrono::steady_clock::now();
    std::vector<std::future<double>> waits;
    std::array<int, 2> next{};
    for (const PlannedRead& read : reads) {
      const Path file = FileIn(read.group, next.at(static_cast<size_t>(read.group))++);
      std::this_thread::sleep_until(start + read.time);
      waits.push_back(std::async(std::launch::async, [file] {
        const auto asked = std::chrono::steady_clock::now();
        ReadPart(file);
        return std::chrono::duration<double>(std::chrono::steady_clock::now() - asked).count();
      }));
    }
    double total = 0;
    for (std::future<double>& wait : waits) total += wait.get();
    return {(SpinUpsSoFar() - before) / 3, total / static_cast<double>(reads.size())};
  }

  Figures Predict(const std::vector<PlannedRead>& reads) {
    std::string trace;
    uint64_t offset = 0;
    for (const PlannedRead& read : reads) {
      trace += fmt::format("{},host,{},Read,{},1000,0\n", read.time / 100ns, read.group, offset);
      offset += 1 << 20;
    }
    WriteWholeFile(root() / "trace.csv", trace);
    const nlohmann::json result =
        CtlJson({"simulate", "--trace", "trace.csv", "--reorder", "2min"});
    return {result["wakes"], result["first_byte_s"]["mean"]};
  }
};

// However the threads are delayed, each group has been served before the other's reads arrive.
TEST_F(SimulatorTest, PredictsTheDaemonsWakes) {
  StartTwoGroups(20, "1h");
  std::vector<PlannedRead> reads;
  const size_t before = SpinUpsSoFar();
  std::array<int, 2> next{};
  for (const int group : {0, 0, 1, 1, 1, 0, 1}) {
    ReadPart(FileIn(group, next.at(static_cast<size_t>(group))++));
    reads.push_back({static_cast<int64_t>(reads.size()) * 5s, group});
  }
  EXPECT_EQ(SpinUpsSoFar() - before, 4U * 3);
  EXPECT_EQ(Predict(reads).wakes, 4U);

  const nlohmann::json replayed = CtlJson({"simulate", "--history"});
  EXPECT_EQ(replayed["served"], 4);
  EXPECT_THAT(replayed["notes"].dump(), HasSubstr("only the reads that woke disks"));
}

// It goes by the clock, so it needs a quiet machine. docs/internals/testing.md has the command.
TEST_F(SimulatorTest, DISABLED_PredictsTheDaemonsWaiting) {
  StartTwoGroups(2000, "4s");
  const std::vector<PlannedRead> reads = {{0ms, 0},     {300ms, 1},   {900ms, 0},   {1500ms, 1},
                                          {2500ms, 0},  {4500ms, 0},  {7500ms, 1},  {10000ms, 0},
                                          {22000ms, 0}, {22500ms, 0}, {26000ms, 1}, {27000ms, 1},
                                          {30500ms, 1}, {38000ms, 1}, {38500ms, 0}, {39000ms, 1}};
  const Figures real = Measure(reads);
  const Figures predicted = Predict(reads);
  std::cout << fmt::format("daemon: {} wakes, {:.3f} s; simulator: {} wakes, {:.3f} s\n",
                           real.wakes, real.mean_wait, predicted.wakes, predicted.mean_wait);
  EXPECT_EQ(real.wakes, predicted.wakes);
  EXPECT_NEAR(predicted.mean_wait, real.mean_wait, 0.1 * real.mean_wait);
}

TEST_F(SimulatorTest, NeedsNoPoolAndGivesTheDocumentedFields) {
  Configure();
  MustShell("rmdir d?");
  const std::vector<std::string> words = {"simulate", "--rate=0.01", "--size=1MB-2MB", "--seed=7"};
  const nlohmann::json result = CtlJson(words);
  for (const char* field :
       {"/throughput_gbps", "/spin_ups", "/first_byte_s/mean", "/kwh_per_year", "/first_byte_s/p99",
        "/power_w/mean", "/power_w/peak", "/spin_ups_per_disk_year/mean"}) {
    EXPECT_GT(result.at(nlohmann::json::json_pointer(field)), 0) << field;
  }
  EXPECT_EQ(result["rejected_fraction"], 0);
  EXPECT_EQ(result["duration_s"], 24 * 3600);
  EXPECT_EQ(result, CtlJson(words));
  EXPECT_THAT(MustCtl(words), HasSubstr("kWh a year"));
  EXPECT_THAT(MustCtl({"simulate", "--rate=1", "--size=1MB", "--duration=1min", "--fail=d2",
                       "--policy=all"}),
              HasSubstr("\nno-offload "));
  EXPECT_THAT(MustCtl({"simulate", "--fill", "--size=8MB"}), HasSubstr("fills 99."));
  EXPECT_EQ(MustShell("ls"), "mnt\npool.toml\npower\n");
}

TEST_F(SimulatorTest, WrongUsageSaysWhatIsWrong) {
  Configure();
  WriteWholeFile(root() / "bad.csv", "1,h,0,Read,0,1,1\n2,h,0,Read,x,1,1\n");
  const std::vector<std::pair<std::string, std::string>> cases = {
      {"", "give one of"},
      {"--rate 1 --trace bad.csv", "give one of"},
      {"--rate 1", "--rate needs --size"},
      {"--rate 0 --size 1MB", "--rate takes a number"},
      {"--rate nan --size 1MB", "--rate takes a number"},
      {"--rate 1000000 --size 1MB", "lower --rate or --duration"},
      {"--rate 1 --size 2MB-1MB", "--size takes"},
      {"--rate 1 --size 1MB --writes 101%", "--writes takes a number from 0"},
      {"--rate 1 --size 1MB --duration 0s", "--duration must be above 0"},
      {"--rate 1 --size 1MB --policy best", "there is no policy \"best\""},
      {"--rate 1 --size 1MB --reorder 5", "--reorder takes a size"},
      {"--rate 1 --size 1MB --fail d9", "there is no disk \"d9\""},
      {"--rate 1 --size 1MB --fail d1 --fail-at 24h", "before the end"},
      {"--fill --size 1MB --policy fifo", "leave out --policy"},
      {"--trace bad.csv", "bad.csv:2: Offset must be"},
      {"--trace <(:) --policy all", "save it to a file"}};
  for (const auto& [arguments, message] : cases) {
    const Exit exit = Shell("archivectl simulate " + arguments);
    EXPECT_EQ(exit.code, 2) << arguments;
    EXPECT_THAT(exit.err, HasSubstr(message)) << arguments;
  }
}

}  // namespace
}  // namespace archivefs
