// archivectl recover and extract, with real mounts.
#include "fixture.h"

namespace archivefs {
namespace {

class RecoveryOnMount : public MountTest {
 protected:
  // The tree is in `source`, and flushed.
  void FillPool() const {
    MustShell(R"(
      mkdir -p source/a/b source/empty && cd source
      head -c 3000000 /dev/urandom > a/big
      for i in $(seq 30); do echo $i > a/b/$i; done
      echo odd > $'new\nline \xff'
      ln a/big hard; ln -s a/big soft; mkfifo fifo
      truncate -s 20M sparse; echo end >> sparse
      setfattr -n user.colour -v blue a/big
      setfacl -m u:12345:r a/big; setfacl -d -m g:54321:rx a/b
      if [ $(id -u) = 0 ]; then chown 12345:54321 a/b/1; mknod null c 1 3; fi
      chmod 4750 a/b/1; touch -h -d 2001-02-03 soft a/b/2 a
      rsync -aHAXS ./ "$MNT/")");
    MustCtl({"flush"});
  }

  std::string Differences(const std::string& copy) const {
    return MustShell("rsync -aHAXnci --delete source/ " + copy + "/");
  }
};

TEST_F(RecoveryOnMount, SurvivesLosingTheCacheTheConfigurationAndTwoDisks) {
  Start();
  FillPool();
  Unmount();
  MustShell("rm -r cache1 pool.toml d2 d5; mv d1 moved");
  EXPECT_THAT(Ctl({"recover"}).err, testing::HasSubstr("recover --cache DIR DISK"));

  const auto extracted = CtlJson({"extract", "--to", "out", "d6", "moved", "d4", "d3"}, 3);
  EXPECT_EQ(extracted["attributes_refused"], 0);
  EXPECT_EQ(Differences("out"), "");

  const auto result = CtlJson({"recover", "--cache", "cache1", "d6", "moved", "d4", "d3"}, 3);
  EXPECT_EQ(result["source"], "disks");
  EXPECT_EQ(result["missing_disks"], nlohmann::json({"d2", "d5"}));
  EXPECT_EQ(result["wrote_config_file"], true);
  Mount();
  EXPECT_EQ(Differences("mnt"), "");
}

TEST_F(RecoveryOnMount, KeepsToTheLimitsAndListsLostFiles) {
  Start({.data = 2, .parity = 1, .group_size = 3, .witness = true, .max_spinning = 3});
  WriteWholeFile(mount() / "file", "contents");
  MustCtl({"flush"});
  EXPECT_THAT(Ctl({"recover"}).err, testing::HasSubstr("unmount it first"));
  Unmount();
  EXPECT_THAT(MustCtl({"recover"}), testing::HasSubstr("Nothing to recover"));
  MustShell("rm -r cache1 pool.toml; mv d1 one; mv d4 four");
  EXPECT_THAT(MustCtl({"recover", "--cache", "cache1", "four", "d2", "d3", "one", "d5", "d6"}),
              testing::HasSubstr("Restored the pool from its disks, as it was at 20"));
  EXPECT_EQ(SpinningDisks(), 0);
  MustCtl({"extract", "out"});
  EXPECT_EQ(ReadWholeFile(root() / "out/file"), "contents");
  EXPECT_EQ(SpinningDisks(), 0);

  MustShell("rm -r cache1; rm -f */archivefs/shards/*");
  EXPECT_THAT(MustCtl({"extract", "--to", "again"}, 4), testing::HasSubstr("/file"));
  EXPECT_THAT(MustCtl({"recover"}, 4), testing::HasSubstr("/file"));
  MustCtl({"extract", "--to", "out"}, 2);
  MustCtl({"recover", "--cache", "cache1"}, 2);
}

}  // namespace
}  // namespace archivefs
