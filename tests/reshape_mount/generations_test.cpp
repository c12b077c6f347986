// A pool that outlives all of its first hardware.
#include <fmt/core.h>

#include "../mount/fixture.h"

namespace archivefs {
namespace {

using testing::HasSubstr;
using testing::Not;

constexpr int kShelfDisks = 6;
constexpr int kGenerations = 3;

class GenerationsTest : public MountTest {
 protected:
  // Writes more than the cache holds, and takes a snapshot. It then changes the files, so that the
  // snapshot alone refers to some of the bytes.
  void Use(int generation) {
    MustShell(fmt::format("name=gen{}", generation) + R"sh(
      mkdir -p mnt/$name/small; cd mnt/$name
      for n in {1..40}; do head -c $((n * n * 20)) /dev/urandom > small/$n; done
      head -c 9M /dev/urandom > large
      head -c 1M /dev/urandom > deleted
      truncate -s 3M sparse; echo end >> sparse
      ln large link; ln -s large symlink; setfattr -n user.note -v $name large
      touch -d 2001-02-03 small/1
      archivectl flush
      archivectl snapshot create $name
      rm deleted; mv small/2 renamed
      for file in ../*/large; do
        dd if=/dev/urandom of=$file bs=100k seek=7 count=1 conv=notrunc status=none
      done)sh");
  }

  // Everything that a user can see of the tree and of its snapshots.
  std::string Inventory() const {
    return MustShell(R"sh(
      archivectl --json snapshot list | jq -c '.snapshots[] | [.name, .time]'
      cd mnt
      for top in gen* .archivefs/snapshots/*; do
        find $top -printf '%p %i %n %s %M %U %A@ %T@ %C@ %l\n' | sort
        find $top -type f -exec md5sum {} + | sort
        getfattr -R -P -h -d $top | sort
      done)sh");
  }

  // The daemon is new and the cache is empty, so every byte comes from the data disks.
  std::string ColdInventory() {
    MakeCold();
    return Inventory();
  }

  static std::string Shelf(int generation) {
    return fmt::format("d{{{}..{}}}", (generation - 1) * kShelfDisks + 1, generation * kShelfDisks);
  }

  // Brings in the shelf and the SSD of `generation`, and throws away those of the one before.
  void ReplaceHardware(int generation) {
    const nlohmann::json old_group = CtlJson({"status"}).at("groups").at(0).at("id");
    MustShell(fmt::format("mkdir {0}; archivectl disk add {0}", Shelf(generation)));
    ASSERT_EQ(CtlJson({"status"}).at("groups").size(), 2);
    MustCtl({"cache", "add", cache(generation).string()});
    MustCtl({"group", "retire", old_group.dump()});
    MustCtl({"cache", "remove", cache(generation - 1).string()});
    MustShell(fmt::format("rm -rf {} cache{}", Shelf(generation - 1), generation - 1));
  }

  void ExpectOnlyTheLastShelf() {
    const nlohmann::json status = CtlJson({"status"});
    ASSERT_EQ(status.at("groups").size(), 1);
    EXPECT_NE(status.at("groups")[0].at("id"), 0);
    EXPECT_EQ(status.at("failures_survivable"), 2);
    EXPECT_EQ(status.at("cache").at("directories").size(), 1);
    EXPECT_EQ(MustShell("archivectl --json status | jq -r '.disks[].path' | sort"),
              MustShell("printf '%s\\n' $PWD/" + Shelf(kGenerations) + " | sort"));
    for (const Path& old : {cache(1), cache(2), disk(2), disk(kShelfDisks + 1)}) {
      EXPECT_THAT(ReadWholeFile(config()), Not(HasSubstr(old.string())));
    }
    MustCtl({"scrub", "--all"});
  }
};

// The fixture fails the test if the power hook ever sees more than one shelf's disks spin.
TEST_F(GenerationsTest, ThreeShelvesInTurnWithRoomForOneToSpin) {
  Start({.disks = kShelfDisks,
         .group_size = kShelfDisks,
         .cache_size = "8MiB",
         .witness = true,
         .max_spinning = kShelfDisks});
  std::string inventory;
  for (int generation = 2; generation <= kGenerations; ++generation) {
    Use(generation - 1);
    inventory = Inventory();
    ASSERT_THAT(inventory, HasSubstr("snapshots/gen1/gen1/deleted"));
    ASSERT_NO_FATAL_FAILURE(ReplaceHardware(generation));
    ASSERT_EQ(ColdInventory(), inventory) << "on shelf " << generation;
  }
  ExpectOnlyTheLastShelf();
  EXPECT_THAT(PowerLog(), testing::IsSupersetOf({"up d1", "up d7", "up d18"}));

  Unmount();
  MustShell("rm -r cache3; archivectl recover");
  Mount();
  EXPECT_EQ(Inventory(), inventory) << "after the loss of the cache";

  Unmount();
  MustShell("rm -r cache3 pool.toml; archivectl recover --cache cache4 " + Shelf(kGenerations));
  Mount();
  EXPECT_EQ(Inventory(), inventory) << "after the loss of the configuration too";
  ExpectOnlyTheLastShelf();
}

}  // namespace
}  // namespace archivefs
