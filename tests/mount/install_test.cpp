// What `cmake --install` brings, used as the manual says.
#include <sys/socket.h>
#include <sys/un.h>

#include <array>
#include <csignal>

#include "fixture.h"
#include "loop_device.h"

namespace archivefs {
namespace {

class InstallTest : public LoopTest {
 protected:
  // See installed_root.sh.
  void ExpectToPass(const std::string& script) const {
    const Exit exit =
        Spawn({SOURCE_DIR "/tests/mount/installed_root.sh", PROGRAM_DIR "/..", script})->Wait();
    EXPECT_EQ(exit.code, 0) << exit;
  }
};

TEST_F(InstallTest, TheReadmeLeadsFromSixEmptyDisksToAPoolThatOutlivesTwo) {
  ExpectToPass(R"sh(
    # Here systemd can enable units, but is not running to start them.
    systemctl() { SYSTEMD_OFFLINE=1 command systemctl ${@/--now}; }
    export -f systemctl
    follow_readme
    test -e /etc/systemd/system/timers.target.wants/archivefs-scrub@pool.timer
    cron_job() { sed -n 's/^0 .* root //p' "$manual/examples/archivefs.cron" | sh 2>&1; }
    expect "$(cron_job; echo $?)" 0

    archivectl evict; umount /archive /mnt/d2 /mnt/d5; mount /archive
    diff -r --no-dereference /etc /archive/etc
    expect "$(exit_code cron_job)" 3)sh");
}

TEST_F(InstallTest, TheExampleConfigurationMountsFromFstabWithTheUsualOptions) {
  ExpectToPass(R"sh(
    mkdir -p /mnt/d{1..6} /ssd{1,2} '/my archive'
    sed 's/^idle/method = "none"\n&/' "$manual/examples/pool.toml" > '/my pool.toml'
    archivectl -c '/my pool.toml' init
    try() {
      printf '/my\\040pool.toml /my\\040archive fuse.archivefs %s 0 0\n' "$1" > /etc/fstab
      mount '/my archive'
      mount -a
      expect "$(findmnt -rno VFS-OPTIONS -t fuse.archivefs)" "$2"
      expect "$(exit_code as_user bob ls '/my archive')" "$3"
      mount -o remount,ro '/my archive'
      expect "$(findmnt -rno VFS-OPTIONS -t fuse.archivefs)" "ro,${2#*,}"
      expect "$(exit_code touch '/my archive/file')" 1
      mount -o remount,rw '/my archive'
      expect "$(findmnt -rno VFS-OPTIONS -t fuse.archivefs)" "rw,${2#*,}"
      touch '/my archive/file'
      umount '/my archive'
    }
    try defaults rw,relatime 0
    try noauto,nofail,_netdev,x-systemd.automount,x-systemd.after=a.mount,allow_other rw,relatime 0
    try ro,noatime,user ro,nosuid,nodev,noexec,noatime 0
    try users,exec,lazytime,allow_root rw,nosuid,nodev,relatime 2

    # Without a line in fstab, mount(8) passes on the options that the kernel shows.
    : > /etc/fstab
    archivefs '/my pool.toml' '/my archive' -o nosuid
    for mode in ro rw; do
      mount -o remount,$mode '/my archive'
      expect "$(findmnt -rno VFS-OPTIONS -t fuse.archivefs)" $mode,nosuid,relatime
    done
    umount '/my archive')sh");
}

TEST_F(InstallTest, AUserRunsAPoolOfTheirOwn) {
  ExpectToPass(R"sh(
    install -d -o alice /mnt/d{1,2,3}/alice
    code_in docs/guides/creating-a-pool.md 'Without root' | as_user alice bash -eux
    echo '/home/alice/pool.toml /home/alice/archive fuse.archivefs user,noauto' > /etc/fstab
    as_user alice bash -eux -c 'export ARCHIVEFS_CONFIG=~/pool.toml
      mount ~/archive; echo mine > ~/archive/file; archivectl flush; archivectl evict'
    expect "$(exit_code as_user bob cat ~alice/archive/file)" 1
    as_user alice umount ~alice/archive

    echo user_allow_other > /etc/fuse.conf
    as_user alice archivefs ~alice/pool.toml ~alice/archive -o allow_other
    expect "$(as_user bob cat ~alice/archive/file)" mine
    as_user alice fusermount3 -u ~alice/archive)sh");
}

// A stopped daemon cannot commit or exit, so an unmount that does not wait returns before it has.
TEST_F(InstallTest, UmountWaitsForTheDaemonToExit) {
  ExpectToPass(R"sh(
    install -d -o alice /pool /pool/{d1,d2,d3,mnt,bind}
    printf '%s\n' 'pool.cache = "/pool/cache"' 'pool.cache_size = "64MiB"' > /pool/pool.toml
    printf '[[disk]]\npath = "%s"\ncapacity = "1GiB"\n' /pool/d? >> /pool/pool.toml
    echo '/pool/pool.toml /pool/mnt fuse.archivefs noauto,_netdev' > /etc/fstab
    cd /pool
    daemon() { grep -lx archivefs /proc/[0-9]*/comm | cut -d/ -f3 | sort -n | tail -n 1; }
    has_exited() { [[ ! -e /proc/$1/fd/0 && ! -e cache/catalog.db-wal ]]; }
    waits() {
      local pid; pid=$(daemon)
      # The daemon is stopped only once the helper runs, because umount(8) may query the mount.
      mv /sbin/umount.fuse.archivefs /sbin/umount.real
      printf '%s\n' '#!/bin/bash' "kill -STOP $pid; (sleep 0.5; kill -CONT $pid) &" \
        'exec -a "$0" /sbin/umount.real "$@"' > /sbin/umount.fuse.archivefs
      chmod 755 /sbin/umount.fuse.archivefs
      "$@"
      has_exited $pid
      expect "$(findmnt -t fuse.archivefs)" ''
      mv /sbin/umount.real /sbin/umount.fuse.archivefs
    }

    as_user alice archivectl -c pool.toml init
    as_user alice archivefs pool.toml mnt; waits as_user alice umount /pool/mnt
    chown -R root /pool
    mount /pool/mnt; waits umount /pool/mnt
    mount /pool/mnt; findmnt --mtab -O _netdev /pool/mnt; waits umount /pool/mnt -c
    archivefs pool.toml mnt; waits umount /pool/mnt
    archivefs pool.toml mnt; waits umount -fnv mnt 2> /tmp/said
    grep unmounted /tmp/said
    expect "$(cat /run/mount/utab)" ''

    # It does not wait while the pool stays mounted, or for a daemon that is gone.
    export ARCHIVEFS_UMOUNT_WAIT=2s
    mount /pool/mnt; mount --bind mnt bind; umount bind
    expect "$(cd mnt; exit_code umount /pool/mnt)" 32
    (cd mnt; umount -l /pool/mnt; touch file)
    mount /pool/mnt; test -e mnt/file; kill -KILL $(daemon); umount /pool/mnt

    mount /pool/mnt; pid=$(daemon); kill -STOP $pid
    expect "$(ARCHIVEFS_UMOUNT_WAIT=200ms exit_code umount -c /pool/mnt 2> /tmp/said)" 1
    grep "process $pid) has not exited" /tmp/said
    kill -CONT $pid)sh");
}

TEST_F(InstallTest, FullDisksMoveInWhereTheyAre) {
  ExpectToPass(R"sh(
    n=0
    for disk in /dev/sd?; do
      mkfs.ext4 -q -m 0 -b 4096 -O ^has_journal $disk 32M
      mount --mkdir $disk /mnt/d$((++n))
    done
    for part in {1..6}/{1..4}; do
      mkdir -p /mnt/d${part#*/}/$part
      head -c 3800K /dev/urandom > /mnt/d${part#*/}/$part/file
    done
    before=$(for disk in /mnt/d[1-4]; do (cd $disk; cksum */*/file); done | sort)
    archivectl init --cache /cache /mnt/d?
    mkdir /archive
    archivefs /etc/archivefs/pool.toml /archive

    eval "$(code_in docs/guides/moving-in.md \
      'In place, from mergerfs with SnapRAID, or from Unraid' 1)"
    for part in {1..6}/{1..4}; do move_in /mnt/d${part#*/} $part; done
    archivectl restripe; archivectl evict
    expect "$(cd /archive; cksum */*/file | sort)" "$before"
    expect "$(find /mnt -name file)" '')sh");
}

// Other tests hold the pages of docs/ against the verbs and the keys that the programs take.
TEST_F(InstallTest, TheManPagesHaveAllThatHelpAndTheReferenceHave) {
  ExpectToPass(R"sh(
    for page in archivefs.8 archivectl.1 archivefs.toml.5; do
      MANWIDTH=400 man --warnings $page > /tmp/$page 2> /tmp/warnings
      expect "$(cat /tmp/warnings)" ''
    done
    long_options() { grep -oE -- '--[a-z][a-z-]*' | sort -u; }
    verbs_of() { archivectl "$@" --help | sed -n '/^Verbs:/,/^$/s/^  \([a-z]\+\).*/\1/p'; }
    for noun in $(verbs_of); do
      for verb in $(verbs_of $noun | grep . || echo -); do
        name="$noun $verb"; name=${name% -}
        expect "$name: $(grep -A1 -x "   $name" /tmp/archivectl.1 | (long_options || true))" \
          "$name: $(archivectl $name --help | long_options | sed -E '/--(config|help|json)$/d')"
        grep -qx "   $name" /tmp/archivectl.1
      done
    done

    expect "$(sed -n '/^DESCRIPTION/,/^MOUNTING/p' /tmp/archivefs.8 | long_options)" \
      "$(archivefs --help | long_options)"
    expect "$(sed -n '/These go after/,/The options that/p' /tmp/archivefs.8 |
              grep -xE ' {7}[a-z_, ]+' | xargs)" \
      "$(archivefs --help | sed -n '/^Mount options:/,$s/^  \([a-z_, ]*\)  .*/\1/p' | xargs)"

    expect "$(sed -n '/^\[/,/^[A-Z]/p' /tmp/archivefs.toml.5 | grep -xE '\[.*\]| {7}[a-z_-]+' | xargs)" \
      "$(sed -nE '/^## `/,/^## [A-Z]/s/^(##|\|) `([^`]*)`.*/\2/p' \
           "$manual/docs/reference/configuration.md" | xargs)"
    expect "$(code_in docs/guides/scrubbing.md 'On a schedule' 2)" \
      "$(grep -v '^#' "$manual/examples/archivefs.cron")")sh");
}

TEST_F(InstallTest, BashCompletesVerbsAndOptionsAndLeavesPathsToItself) {
  ExpectToPass(R"sh(
    source /usr/local/share/bash-completion/completions/archivectl
    offers() {
      COMP_WORDS=("$@") COMP_CWORD=$(($# - 1))
      _archivefs "$1" "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"
      echo "${COMPREPLY[*]}"
    }
    expect "$(offers archivectl fl)" flush
    expect "$(offers archivectl -c pool.toml disk '')" 'add replace retire'
    expect "$(offers archivectl --json scrub --p)" --percent
    expect "$(offers archivectl disk add --c)" --config
    expect "$(offers archivectl -c '')" ''
    expect "$(offers archivectl where '')" ''
    expect "$(offers archivefs --f)" --foreground)sh");
}

TEST_F(InstallTest, TheGeneratorOrdersAPoolAfterItsDisksAndRequiresNone) {
  ExpectToPass(R"sh(
    mkdir /etc/archivefs /tmp/units
    printf 'pool.cache = "/ssd"\ndisk = [{path = "/mnt/a-1/"}, {path = "/é b/sub"}]' \
      > /etc/archivefs/my-pool.toml
    echo 'not a configuration' > /etc/archivefs/broken.toml
    echo '/etc/archivefs/my-pool.toml /my\040archive fuse.archivefs nofail' > /etc/fstab
    /usr/local/lib/systemd/system-generators/archivefs-generator /tmp/units
    lines_for() { LC_ALL=C sort -u "/tmp/units/$1.d/archivefs.conf"; }
    disks=$(printf 'After=%s.mount\n' '\xc3\xa9\x20b-sub' '\xc3\xa9\x20b' 'mnt-a\x2d1' mnt ssd
            echo '[Unit]')
    expect "$(lines_for archivefs@my-pool.service)" "$disks"
    expect "$(lines_for 'my\x20archive.mount' | grep -v ^Before)" "$disks"
    lines_for 'my\x20archive.mount' | grep -x Before=smbd.service
    lines_for archivefs-scrub@my-pool.service | grep -xF 'After=my\x20archive.mount'
    expect "$(ls /tmp/units | wc -l)" 3)sh");
}

class ReadinessTest : public MountTest {
 protected:
  // Starts the daemon as systemd would, with a socket of this test's for the notice.
  std::unique_ptr<Process> StartAsService() {
    socket_ = Descriptor(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
    sockaddr_un address{.sun_family = AF_UNIX};
    const std::string path = (root() / "notify").string();
    path.copy(address.sun_path, sizeof address.sun_path - 1);
    EXPECT_EQ(bind(socket_.get(), reinterpret_cast<sockaddr*>(&address), sizeof address), 0);
    return Spawn({"env", "NOTIFY_SOCKET=" + path, "archivefs", "-f", "pool.toml", "mnt"});
  }

  // Empty if none has come.
  std::string NextNotice() const {
    std::array<char, 256> text{};
    return recv(socket_.get(), text.data(), text.size() - 1, 0) > 0 ? text.data() : "";
  }

 private:
  Descriptor socket_;
};

TEST_F(ReadinessTest, TheNoticeComesWhenTheMountAndTheSocketAnswerThoughADiskIsMissing) {
  Init();
  MustShell("mv d3 unplugged");
  const auto daemon = StartAsService();
  std::string notice;
  ASSERT_TRUE(Eventually([&] { return !(notice = NextNotice()).empty() || daemon->HasEnded(); }));
  EXPECT_EQ(notice, "READY=1");
  EXPECT_TRUE(IsMounted());
  EXPECT_EQ(nlohmann::json::parse(Ctl({"status", "--json"}).out)["mount_point"], mount().string());
  daemon->Signal(SIGTERM);
  EXPECT_EQ(daemon->Wait().code, 0);
}

TEST_F(ReadinessTest, ADaemonThatCannotMountSendsNone) {
  Configure();
  EXPECT_EQ(StartAsService()->Wait().code, 1);
  EXPECT_EQ(NextNotice(), "");
}

}  // namespace
}  // namespace archivefs
