// Real file systems that run out of space.
#include <fcntl.h>
#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>

#include "loop_device.h"
#include "posix_calls.h"

namespace archivefs {
namespace {

class RealFullDiskTest : public LoopTest {
 protected:
  // Appends to `path` until that fails, which must be for lack of space. Returns what it took.
  static std::string Fill(const Path& path, size_t piece_size) {
    const Descriptor file = OpenPath(path, O_WRONLY | O_CREAT | O_APPEND);
    std::string piece = RandomBytes(piece_size, 7);
    std::string accepted;
    while (true) {
      piece.replace(0, 16, fmt::format("{:016}", accepted.size()));
      const ssize_t written = write(file.get(), piece.data(), piece.size());
      if (written < 0) {
        EXPECT_EQ(errno, ENOSPC) << path;
        MustSucceed(fsync(file.get()));
        return accepted;
      }
      accepted.append(piece, 0, static_cast<size_t>(written));
    }
  }

  // The second pass takes what the file system had held back for delayed allocation.
  void FillCacheDisk() const {
    Fill(cache() / "foreign", kMiB);
    Fill(cache() / "foreign", 4 * kKiB);
  }

  // A full disk may leave the pool in need of attention.
  void ExpectDone(const std::string& verb) const {
    const Exit exit = Ctl({verb});
    EXPECT_THAT(exit.code, testing::AnyOf(0, 3)) << verb << ": " << exit;
  }

  void FillPoolAndDrainIt() {
    Configure({.disks = 3, .data = 2, .parity = 1, .cache_size = "16MiB"});
    MustShell("sed -i '/^capacity/d' pool.toml; archivectl init");
    Mount();
    const uint64_t promised = FreeBytesOf(mount());
    const std::string accepted = Fill(mount() / "all", kMiB);
    EXPECT_GT(accepted.size(), promised / 10 * 9);
    EXPECT_GT(accepted.size(), 20 * kMiB) << "more than the cache holds";
    MakeCold();
    EXPECT_EQ(CtlJson({"status"}).at("unprotected_bytes"), 0);
    EXPECT_TRUE(ReadWholeFile(mount() / "all") == accepted);

    MustShell("rm $MNT/all; archivectl compact");
    WriteWholeFile(mount() / "again", accepted.substr(0, 10 * kMiB));
    MustCtl({"flush"});
    MustCtl({"scrub", "--all"});
  }
};

// The kernel copies a write into its cached pages before it asks the daemon.
TEST_F(RealFullDiskTest, TheBytesOfARefusedWriteCannotBeRead) {
  Configure({.disks = 3, .data = 2, .parity = 1, .cache_size = "16MiB"});
  MustShell("sed -i 's/^capacity.*/capacity = \"16MiB\"/' pool.toml; archivectl init");
  Mount();
  const std::string old(kMiB, 'o');
  WriteWholeFile(mount() / "file", old);
  Fill(mount() / "all", 64 * kKiB);
  const Descriptor file = OpenPath(mount() / "file", O_RDWR);
  const auto contents = [&] {
    std::string read(old.size(), '\0');
    EXPECT_EQ(pread(file.get(), read.data(), read.size(), 0), old.size());
    return read;
  };
  ASSERT_TRUE(contents() == old);
  const std::string refused(500'000, 'N');
  const ssize_t written = pwrite(file.get(), refused.data(), refused.size(), 4096);
  ASSERT_LT(written, std::ssize(refused));
  EXPECT_EQ(std::ranges::count(contents(), 'N'), std::max<ssize_t>(written, 0));
}

TEST_F(RealFullDiskTest, ACacheDiskThatSomethingElseFilledStillServes) {
  AddDevice(cache(), "ext4", 96 * kMiB);
  Start({.disks = 3, .data = 2, .parity = 1, .cache_size = "16MiB"});
  const std::string cold = RandomBytes(3 * kMiB, 1);
  const std::string logged = RandomBytes(kMiB, 2);
  WriteWholeFile(mount() / "cold", cold);
  WriteWholeFile(mount() / "unwanted", logged);
  MakeCold();
  WriteWholeFile(mount() / "logged", logged);
  MustShell("sync $MNT/logged");

  FillCacheDisk();
  const std::string late = Fill(mount() / "late", 64 * kKiB);
  EXPECT_TRUE(ReadWholeFile(mount() / "cold") == cold);
  MustShell("rm $MNT/unwanted; sync $MNT");
  Unmount();
  FillCacheDisk();
  Mount();
  EXPECT_TRUE(ReadWholeFile(mount() / "logged") == logged);
  ExpectDone("flush");
  ExpectDone("evict");
  FillCacheDisk();
  Remount();
  EXPECT_TRUE(ReadWholeFile(mount() / "cold") == cold);
  EXPECT_TRUE(ReadWholeFile(mount() / "logged") == logged);
  EXPECT_TRUE(ReadWholeFile(mount() / "late") == late);
  EXPECT_EQ(MustShell("ls $MNT"), "cold\nlate\nlogged\n");

  MustShell("rm cache1/foreign; sync -f cache1");
  WriteWholeFile(mount() / "after", cold);
  MustCtl({"flush"});
  MustCtl({"check"});
}

TEST_F(RealFullDiskTest, SmallExt4DisksTakeAllThatWasAccepted) {
  for (int i = 1; i <= 3; ++i) AddDevice(disk(i), "ext4", 32 * kMiB);
  FillPoolAndDrainIt();
}

// XFS cannot be made smaller, so other files take up most of it.
TEST_F(RealFullDiskTest, SmallXfsDisksTakeAllThatWasAccepted) {
  for (int i = 1; i <= 3; ++i) {
    AddDevice(disk(i), "xfs", 300 * kMiB);
    MustShell(fmt::format("fallocate -l 185MiB d{}/foreign", i));
  }
  FillPoolAndDrainIt();
}

}  // namespace
}  // namespace archivefs
