// Real programs on a real mount. What they check has been through flush, evict and a remount.
#include "fixture.h"

namespace archivefs {
namespace {

class ClientsTest : public MountTest {
 protected:
  void SetUp() override {
    MountTest::SetUp();
    if (IsSkipped()) return;
    Start();
    MustShell(R"sh(
      cp -a /usr/include/linux/netfilter source
      cd source
      head -c 3000000 /dev/urandom > random
      printf head > sparse; printf tail | dd of=sparse seek=20000000B conv=notrunc status=none
      truncate -s 30M sparse
      touch empty $'odd \n\xff name' "$(printf 'n%.0s' {1..255})"
      ln random ipset/hard; ln -s random soft; ln -s /nowhere dangling
      mkfifo fifo; mknod device c 1 3
      chown 1234:5678 empty; chmod 4751 empty; chown -h 12:34 soft; chmod 1777 ipset
      setfattr -n user.note -v text random; setfattr -n trusted.blob -v 0x00ff00 ipset
      setfacl -m u:1234:rw random; setfacl -m d:g:5678:rx ipset
      # rsync does not set a time that is within a second of the right one.
      find . -exec touch -h -d '2001-02-03 04:05:06.123456789' {} +
    )sh");
  }

  // Names, kinds, owners, modes, times, links, attributes, ACLs and contents.
  void ExpectSameTree(const std::string& copy) {
    EXPECT_EQ(MustShell("rsync -aHAXnci --modify-window=-1 --delete source/ " + copy + "/"), "");
  }
};

TEST_F(ClientsTest, RsyncHasNothingToDoTheSecondTime) {
  MustShell("touch -d '1969-07-20 20:17:40.5' source/random; touch -d 2200-01-01 source/empty");
  MustShell("rsync -aHAXS source/ mnt/copy/");
  EXPECT_EQ(MustShell("rsync -aHAXSi source/ mnt/copy/"), "");
  MakeCold();
  EXPECT_EQ(MustShell("rsync -aHAXSi source/ mnt/copy/"), "");
  ExpectSameTree("mnt/copy");
  MustShell("test $(du -k mnt/copy/sparse | cut -f1) -lt 1024");
}

TEST_F(ClientsTest, RsyncLinksUnchangedFilesToTheLastSnapshot) {
  MustShell(
      "echo one > source/changes; touch -r source/empty source; rsync -aHAXS source/ mnt/monday/");
  MakeCold();
  MustShell("echo three > source/changes; rsync -aHAXS --link-dest=../monday source/ mnt/tuesday/");
  EXPECT_LT(CtlJson({"status"})["unprotected_bytes"], 1000);
  MakeCold();
  MustShell("test mnt/monday/random -ef mnt/tuesday/random");
  EXPECT_EQ(MustShell("cat mnt/{monday,tuesday}/changes"), "one\nthree\n");
  MustShell("rm -r mnt/monday; archivectl compact");
  MakeCold();
  ExpectSameTree("mnt/tuesday");
}

TEST_F(ClientsTest, TarKeepsTheDataAndTheHolesOfColdFiles) {
  const std::string tar =
      "tar -S --format=posix --acls --xattrs --xattrs-include='*' --numeric-owner ";
  MustShell("mkdir mnt/copy back; " + tar + "-cC source . | " + tar + "-xpC mnt/copy");
  MakeCold();
  MustShell(tar + "-cf mnt/all.tar -C mnt/copy .; test $(stat -c %s mnt/all.tar) -lt 5000000");
  MakeCold();
  MustShell(tar + "-xpf mnt/all.tar -C back");
  ExpectSameTree("back");
}

TEST_F(ClientsTest, BorgKeepsARepository) {
  const std::string borg = "export BORG_REPO=$MNT/borg BORG_BASE_DIR=$PWD/borg-home; ";
  MustShell(borg +
            "borg init --encryption none; head -c 4M /dev/urandom > source/passing\n"
            "borg create ::old source; rm source/passing");
  MakeCold();
  MustShell(borg + "borg create ::new source; borg delete ::old; borg compact");
  MakeCold();
  MustShell(borg + "borg check --verify-data; mkdir back; cd back; borg extract --sparse ::new");
  ExpectSameTree("back/source");
  MustShell("test $(du -sk mnt/borg | cut -f1) -lt 5000");
}

TEST_F(ClientsTest, ResticKeepsARepository) {
  const std::string restic =
      "export RESTIC_REPOSITORY=$MNT/restic RESTIC_PASSWORD=test RESTIC_CACHE_DIR=$PWD/restic; ";
  MustShell(restic +
            "restic init; head -c 4M /dev/urandom > source/passing\n"
            "restic backup --no-cache source; rm source/passing");
  MakeCold();
  MustShell(restic +
            "restic backup --no-cache source; restic forget --no-cache --keep-last 1 --prune");
  MakeCold();
  MustShell(restic + "restic check --read-data; restic restore --no-cache latest --target back");
  MustShell("diff -r --no-dereference -x fifo -x device source back/source");
  MustShell("test $(du -sk mnt/restic | cut -f1) -lt 5000");
}

TEST_F(ClientsTest, GitKeepsARepository) {
  MustShell(R"sh(
    git config --global user.name Test; git config --global user.email test@example.org
    git init -q mnt/work; cp source/*.h source/random mnt/work; cd mnt/work
    git add .; git commit -qm one; git checkout -qb side
    echo more >> random; git rm -q xt_*.h; git commit -qam two)sh");
  MakeCold();
  MustShell("cd mnt/work; git checkout -q -; git merge -q side; git gc -q --prune=now");
  MakeCold();
  EXPECT_EQ(MustShell("cd mnt/work; git fsck --full --strict; git status --porcelain"), "");
  MustShell("git clone -q mnt/work back; git -C back checkout -q HEAD^; cmp {back,source}/random");
}

TEST_F(ClientsTest, SqliteTakesTwoWritersInWalMode) {
  const std::string two_writers = R"sh(
    write() {
      for _ in {1..40}; do
        echo "INSERT INTO t(body) VALUES (randomblob(9000));"
        echo "UPDATE t SET body = randomblob(3000) WHERE id = (SELECT max(id) / 2 FROM t);"
      done | sqlite3 -bail -cmd '.timeout 60000' mnt/db
    }
    write & write; wait $!
    sqlite3 mnt/db .sha3sum)sh";
  EXPECT_EQ(MustShell("sqlite3 mnt/db 'PRAGMA journal_mode = WAL' "
                      "'CREATE TABLE t(id INTEGER PRIMARY KEY, body)'"),
            "wal\n");
  for (const char* expected : {"ok\n80\n", "ok\n160\n"}) {
    const std::string digest = MustShell(two_writers);
    MakeCold();
    EXPECT_EQ(MustShell("sqlite3 mnt/db .sha3sum"), digest);
    EXPECT_EQ(MustShell("sqlite3 mnt/db 'PRAGMA integrity_check' 'SELECT count(*) FROM t'"),
              expected);
  }
}

}  // namespace
}  // namespace archivefs
