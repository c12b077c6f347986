// The snapshot verbs, through the two programs and on real mounts.
#include "../mount/fixture.h"

namespace archivefs {
namespace {

using nlohmann::json;
using testing::HasSubstr;

class UndeleteTest : public MountTest {
 protected:
  // Puts the same tree in `source` and in the pool.
  void FillPool() const {
    MustShell(R"(
      mkdir -p source/a/b source/empty && cd source
      head -c 3000000 /dev/urandom > a/big
      for i in $(seq 30); do head -c 20000 /dev/urandom > a/b/$i; done
      echo odd > $'new\nline \xff'
      ln a/big hard; ln -s a/big soft; mkfifo fifo
      truncate -s 20M sparse; echo end >> sparse
      setfattr -n user.colour -v blue a/big
      setfacl -m u:12345:r a/big; setfacl -d -m g:54321:rx a/b
      if [ $(id -u) = 0 ]; then chown 12345:54321 a/b/1; mknod null c 1 3; fi
      chmod 4750 a/b/1; touch -h -d 2001-02-03 soft a/b/2 a .
      rsync -aHAXS ./ "$MNT/")");
  }

  std::string Differences() const { return MustShell("rsync -aHAXnci --delete source/ mnt/"); }

  // Expects an exit code, and returns the message.
  std::string Refusal(const std::vector<std::string>& arguments, int code) const {
    const Exit exit = Ctl(arguments);
    EXPECT_EQ(exit.code, code) << testing::PrintToString(arguments) << exit;
    return exit.err;
  }
};

TEST_F(UndeleteTest, ALockedSnapshotOutlivesRansomwareTheCacheAndTwoDisks) {
  Start();
  FillPool();
  MustCtl({"snapshot", "create", "safe"});
  const json lock = CtlJson({"snapshot", "lock", "safe", "--for", "7y"})["locked_until"];
  MustShell(R"(find mnt -type f -size -10M -exec shred -n 1 {} +; archivectl flush
               find mnt -mindepth 1 -delete)");
  EXPECT_THAT(Refusal({"snapshot", "delete", "safe"}, 1), HasSubstr("is locked until"));
  MustCtl({"flush"});
  EXPECT_GT(CtlJson({"compact"})["freed_bytes"], 0);
  Unmount();
  MustShell("rm -r cache1 d2 d5");

  MustCtl({"recover"}, 3);
  Mount();
  EXPECT_EQ(MustShell("ls -A mnt"), "");
  EXPECT_EQ(CtlJson({"snapshot", "list"}, 3)["snapshots"][0]["locked_until"], lock);
  MustCtl({"snapshot", "restore", "safe", "mnt"}, 3);
  EXPECT_EQ(Differences(), "");
  EXPECT_EQ(MustShell("stat -c %b mnt/sparse"),
            MustShell("stat -c %b mnt/.archivefs/*/safe/sparse"));
}

TEST_F(UndeleteTest, TheKernelSeesARestoreAtOnceAndNoDiskWakes) {
  Start({.witness = true});
  FillPool();
  MustCtl({"snapshot", "create", "s"});
  MakeCold();
  MustCtl({"sleep"});
  const size_t spin_ups = SpinUps();
  MustShell(R"(cd mnt; rm hard soft a/b/1*; echo new > a/b/2; chmod 700 empty
               ls -lR . > /dev/null; test ! -e soft; test ! -e a/b/1)");
  const std::string refusal = Refusal({"snapshot", "restore", "s", "mnt"}, 1);
  EXPECT_THAT(refusal, HasSubstr("/mnt/a/b/2 has been written since"));
  EXPECT_THAT(refusal, HasSubstr("--overwrite"));

  // A file that is open keeps what it had.
  EXPECT_EQ(MustShell(R"(exec 3< mnt/a/b/2
                         archivectl snapshot restore s mnt --overwrite > /dev/null; cat <&3)"),
            "new\n");
  EXPECT_EQ(MustCtl({"snapshot", "diff", "s"}), "There is no difference.\n");
  EXPECT_EQ(SpinUps(), spin_ups);
  EXPECT_EQ(MustShell("stat -c %h mnt/a/big"), "2\n");
  EXPECT_EQ(Differences(), "");
}

TEST_F(UndeleteTest, NoSymlinkInThePoolDivertsARestore) {
  Start();
  MustShell(R"(mkdir mnt/d mnt/other; echo mine > mnt/d/file; ln -s d/file mnt/link; ln -s mnt alias
               archivectl snapshot create s; rm -r mnt/d; ln -s other mnt/d)");
  EXPECT_THAT(Refusal({"snapshot", "restore", "s", "mnt/d/file", "--overwrite"}, 1),
              HasSubstr("/mnt/d is a symbolic link"));
  EXPECT_THAT(Refusal({"snapshot", "restore", "s", "mnt/d", "--to", "outside"}, 2),
              HasSubstr("outside the pool"));
  MustCtl({"snapshot", "restore", "s", "alias/d/", "--overwrite"});
  MustCtl({"snapshot", "restore", "s", "mnt/link", "--to", "mnt/other/../copy"});
  EXPECT_EQ(MustShell("ls mnt/other; readlink mnt/copy; cat mnt/copy"), "d/file\nmine\n");
}

TEST_F(UndeleteTest, TheVerbsWorkUnmountedAndAReadOnlyMountRefusesARestore) {
  Start();
  MustShell("cd mnt; echo 12345 > a; echo b > b; archivectl snapshot create s; rm a; mv b c");
  Unmount();
  Mount("ro");
  EXPECT_THAT(Refusal({"snapshot", "restore", "s", "mnt/a"}, 1), HasSubstr("read-only"));
  Unmount();

  EXPECT_EQ(CtlJson({"snapshot", "list"})["snapshots"][0]["exclusive_bytes"], 6);
  const json diff = CtlJson({"snapshot", "diff", "s"});
  EXPECT_EQ(diff["removed"], json({"/a"}));
  EXPECT_EQ(diff["renamed"], json::array({{{"from", "/b"}, {"to", "/c"}}}));
  EXPECT_EQ(CtlJson({"snapshot", "restore", "s", "/a"})["restored_bytes"], 6);
  EXPECT_EQ(CtlJson({"snapshot", "delete", "s"})["freed_bytes"], 0);
  Mount();
  EXPECT_EQ(ReadWholeFile(mount() / "a"), "12345\n");
}

TEST_F(UndeleteTest, DefaultNamesAreUniqueAndBadInputChangesNothing) {
  Start();
  MustShell("seq 6 | xargs -P 6 -I {} archivectl snapshot create; archivectl snapshot create s");
  const json before = CtlJson({"snapshot", "list"})["snapshots"];
  EXPECT_EQ(before.size(), 7);
  const std::vector<std::pair<std::vector<std::string>, std::string>> cases = {
      {{"create", "s"}, "already"},
      {{"create", "a/b"}, "slash"},
      {{"create", ""}, "empty"},
      {{"delete", "none"}, "no snapshot named \"none\""},
      {{"diff", "s", "none"}, "no snapshot named \"none\""},
      {{"restore", "s", "mnt/none"}, "has no"},
      {{"restore", "s", "mnt", "--overwrite", "--keep-existing"}, "either"},
      {{"lock", "s"}, "either"},
      {{"lock", "s", "--for", "1d", "--until", "2099-01-01"}, "either"},
      {{"lock", "s", "--for", "soon"}, "--for"},
      {{"lock", "s", "--until", "2001-01-01"}, "in the past"},
      {{"lock", "s", "--until", "9999-01-01"}, "more than 100 years"}};
  for (auto [arguments, message] : cases) {
    arguments.insert(arguments.begin(), "snapshot");
    EXPECT_THAT(Refusal(arguments, 2), HasSubstr(message));
  }
  EXPECT_EQ(CtlJson({"snapshot", "list"})["snapshots"], before);
}

TEST_F(UndeleteTest, DeletingASnapshotMakesRoomInAFullPool) {
  Start({.disks = 3, .data = 2, .parity = 1, .cache_size = "8MiB", .capacities = {"32MiB"}});
  EXPECT_THAT(Shell("cat /dev/urandom > mnt/filler").err, HasSubstr("No space left"));
  const uint64_t size = std::stoull(MustShell("stat -c %s mnt/filler"));
  MustShell("archivectl snapshot create s > /dev/null || test $? = 3; rm mnt/filler");
  const std::string write = fmt::format("head -c {} /dev/urandom > mnt/new", size * 3 / 4);
  EXPECT_THAT(Shell(write).err, HasSubstr("No space left"));
  EXPECT_EQ(json::parse(Ctl({"snapshot", "delete", "s", "--json"}).out)["freed_bytes"], size);
  MustShell(write);
}

TEST_F(UndeleteTest, TheCommandsOfTheGuideWork) {
  Start();
  MustShell("mkdir mnt/photos; echo photo > mnt/photos/1.jpg; echo first > mnt/notes.txt");
  // The guide supposes that the notes have been edited since the snapshot.
  MustShell(R"(sed -n 's| /archive| mnt|g; s|^    ||p' ')" SOURCE_DIR
            R"(/docs/guides/snapshots.md' |
               sed '/^rm -rf/a echo second > mnt/notes.txt' > commands
               bash -eux commands)");
  EXPECT_EQ(MustShell("cd mnt; cat photos/1.jpg notes.txt notes.old.txt notes.copy.txt"),
            "photo\nfirst\nfirst\nfirst\n");
  EXPECT_EQ(MustShell("ls mnt/.archivefs/snapshots"), "accounts\nbefore-cleanup\n");
  EXPECT_THAT(Refusal({"snapshot", "delete", "accounts"}, 1), HasSubstr("is locked until"));
}

}  // namespace
}  // namespace archivefs
