// Changes of disks that are refused, or fail.
#include "growth_rig.h"
#include "pool/ondisk/disk_store.h"

namespace archivefs {
namespace {

class Guards : public testing::Test {
 protected:
  Guards() {
    pool.Put("file", RandomBytes(300'000, 1));
    pool.MakeCold();
  }

  void LabelForAnotherPool(size_t disk) {
    pool.Look([&] {
      Must(DiskStore(pool.env, TestPool::DiskPath(disk)).Claim({PoolId::Random(), {}, {}, "x"}));
    });
  }

  TestPool pool{OneShelf()};
  const std::vector<Path> shelves = NewDisks(pool, 4, 6);
};

TEST_F(Guards, ARefusedAddLeavesNoTrace) {
  LabelForAnotherPool(9);
  pool.EditConfig("[[disk]]",
                  "[[domain]]\nname = 'new'\nmax_spinning = 3\n[[disk]]\nname = 'x'\npath = "
                  "'/disks/d4'\ndomains = ['new']\n[[disk]]");
  const std::string before = StateOf(pool);
  DiskChanger& changer = pool->disk_changer();
  EXPECT_TRUE(
      FailsWith(changer.AddAll(shelves, {}), Code::kInvalid, "/disks/d9 belongs to a pool"));
  EXPECT_TRUE(FailsWith(changer.Add(shelves[0], {}), Code::kInvalid, "add 2 more"));
  EXPECT_TRUE(FailsWith(changer.Add("/absent", {}), Code::kInvalid, "not a directory"));
  EXPECT_TRUE(FailsWith(changer.AddAll(std::vector{shelves[0], shelves[1], shelves[0]}, {}),
                        Code::kInvalid, "twice"));
  EXPECT_EQ(StateOf(pool), before);
  EXPECT_EQ(pool.spinning(), 0);
  Must(changer.AddAll(std::span(shelves).first(3), {}));
  ExpectWhole(pool);
  EXPECT_EQ(pool.most_spinning(), 3);
}

TEST_F(Guards, AFailedAddOrReplaceLeavesNoTrace) {
  const std::string before = StateOf(pool);
  for (const char* failing : {"/etc", "/disks/d5"}) {
    pool.SetFault(FailUnder(failing, FakeEnv::Op::kWrite));
    EXPECT_TRUE(FailsWith(pool->disk_changer().AddAll(shelves, {}), Code::kIo));
    EXPECT_TRUE(FailsWith(pool->disk_changer().Replace("d1", shelves[1], {}), Code::kIo));
    pool.SetFault(nullptr);
    EXPECT_EQ(StateOf(pool), before) << failing;
    EXPECT_EQ(pool.spinning(), 0);
  }
  ExpectWhole(pool);
}

TEST(GuardsOfTheFile, AnAddThatTheEditedFileForbidsIsRefused) {
  TestPool unlimited;
  unlimited.EditConfig("[power]", "[power]\nmax_spinning = 6");
  EXPECT_TRUE(FailsWith(unlimited->disk_changer().AddAll(NewDisks(unlimited, 7, 1), {}),
                        Code::kInvalid, "archivectl reload"));
}

TEST(GuardsOfOldDisks, EachKindGetsItsOwnAdvice) {
  TestPool pool;
  pool.Put("file", RandomBytes(300'000, 1));
  pool.MakeCold();
  const std::vector<Path> spares = NewDisks(pool, 7, 3);
  DiskChanger& changer = pool->disk_changer();
  EXPECT_TRUE(FailsWith(changer.Replace("d1", TestPool::DiskPath(1), {}), Code::kInvalid,
                        "still holds disk d1"));
  Must(changer.Replace("d1", spares[0], {}));
  pool.Unplug(2);
  Must(changer.Replace("d2", spares[1], {}));
  pool.Replug(2);
  for (const size_t disk : {1U, 2U}) {
    const Path path = TestPool::DiskPath(disk);
    const std::string advice =
        "needs nothing on it. To use it as a new disk, remove " + path.string() + "/archivefs";
    EXPECT_TRUE(FailsWith(changer.Add(path, {}), Code::kInvalid, advice));
    EXPECT_TRUE(FailsWith(changer.Replace("d1", path, {}), Code::kInvalid, advice));
  }
  for (const size_t disk : {3U, 4U, 5U}) pool.Unplug(disk);
  EXPECT_EQ(Must(changer.Replace("d3", spares[2], {})).unfinished_blobs, 1);
  pool.Replug(3);
  EXPECT_TRUE(FailsWith(changer.Replace("d4", TestPool::DiskPath(3), {}), Code::kInvalid,
                        "Take it back with `archivectl disk add /disks/d3`"));
}

}  // namespace
}  // namespace archivefs
