// The manual's share, served by a real smbd on the loopback interface.
#include <arpa/inet.h>
#include <netinet/in.h>
#include <sys/socket.h>

#include <csignal>

#include "../mount/fixture.h"
#include "../mount/posix_calls.h"

namespace archivefs {
namespace {

using testing::HasSubstr;

uint16_t FindFreeLoopbackPort() {
  const Descriptor probe(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0));
  sockaddr_in address{.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
  socklen_t size = sizeof address;
  MustSucceed(bind(probe.get(), reinterpret_cast<sockaddr*>(&address), size));
  MustSucceed(getsockname(probe.get(), reinterpret_cast<sockaddr*>(&address), &size));
  return ntohs(address.sin_port);
}

class SambaTest : public MountTest {
 protected:
  void TearDown() override {
    if (server_) {
      server_->Signal(SIGTERM);
      const Exit exit = server_->Wait();
      if (HasFailure()) std::cerr << "smbd's " << exit;
    }
    MountTest::TearDown();
  }

  // All that the server stores is in root(). Its one user is nobody.
  void StartServer() {
    AddToEnvironment("PORT=" + std::to_string(FindFreeLoopbackPort()));
    AddToEnvironment("GUIDE=" SOURCE_DIR "/docs/guides/sharing.md");
    AddToEnvironment("TZ=EST5");
    MustShell(R"sh(mkdir samba
      { printf '%s\n' '[global]' 'interfaces = 127.0.0.1' 'bind interfaces only = yes' \
          "smb ports = $PORT" 'disable netbios = yes' 'load printers = no' 'multicast dns register = no'
        for key in 'private dir' 'ncalrpc dir' {lock,state,cache,pid}' directory'; do
          echo "$key = $PWD/samba"
        done
        echo "log file = $PWD/samba/log"
        sed -n '/^## Samba/,/^## NFS/s/^    \(\[.*\|.* = .*\)/\1/p' "$GUIDE" | sed "s|= /archive|= $MNT|"
      } > smb.conf
      printf 'secret\nsecret\n' | smbpasswd -c smb.conf -s -a nobody)sh");
    server_ =
        Spawn({"smbd", "--foreground", "--no-process-group", "--debug-stdout", "-s", "smb.conf"});
    Eventually([&] { return server_->HasEnded() || Client("ls").code == 0; });
  }

  Exit Client(const std::string& commands) const {
    return Shell(
        "smbclient //127.0.0.1/archive -s smb.conf -p $PORT -U nobody%secret --use-kerberos=off -c "
        "'" +
        commands + "'");
  }

 private:
  std::unique_ptr<Process> server_;
};

TEST_F(SambaTest, AutomaticSnapshotsArePreviousVersions) {
  Start({.witness = true});
  MustShell(R"sh(install -d -o nobody mnt/shared; mkdir mnt/shared/folder
    echo gone > mnt/shared/folder/deleted.txt
    echo first > mnt/shared/report.txt; archivectl snapshot create auto-2026-01-31_12.00.00
    rm -r mnt/shared/folder
    echo second > mnt/shared/report.txt; archivectl snapshot create manual)sh");
  MakeCold();
  MustCtl({"sleep"});
  const size_t spin_ups = SpinUps();
  StartServer();
  MustShell(
      "archivectl snapshot create auto-2026-02-01_00.30.00; echo third > mnt/shared/report.txt");

  const Exit versions = Client("allinfo report.txt");
  EXPECT_THAT(versions.out,
              testing::ContainsRegex("@GMT-2026.02.01-00.30.00.*@GMT-2026.01.31-12.00.00"))
      << versions;
  EXPECT_EQ(SpinUps(), spin_ups);

  // Samba 4.17 opens a file of a deleted folder only once the folder exists again.
  const Exit fetched = Client(
      "mkdir folder;"

      "get @GMT-2026.01.31-12.00.00/report.txt 1; get @GMT-2026.02.01-00.30.00/report.txt 2;"
      "get report.txt 3; get @GMT-2026.01.31-12.00.00/folder/deleted.txt 4; put 1 restored.txt");
  EXPECT_EQ(Shell("cat 1 2 3 4 mnt/shared/restored.txt").out, "first\nsecond\nthird\ngone\nfirst\n")
      << fetched;

  MustCtl({"snapshot", "delete", "auto-2026-01-31_12.00.00"});
  EXPECT_THAT(
      Client("allinfo report.txt").out,
      testing::AllOf(HasSubstr("@GMT-2026.02.01"), testing::Not(HasSubstr("@GMT-2026.01.31"))));
}

}  // namespace
}  // namespace archivefs
