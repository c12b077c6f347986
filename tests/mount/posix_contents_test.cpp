// Writing, mapping, holes, copies and locks, through a real mount.
#include <sys/file.h>
#include <unistd.h>

#include <random>
#include <thread>

#include "fixture.h"
#include "posix_calls.h"

namespace archivefs {
namespace {

using PosixContentsTest = MountTest;

TEST_F(PosixContentsTest, RandomChangesThroughAllKindsOfHandleMatchAModel) {
  Start();
  const Path path = mount() / "file";
  std::mt19937_64 random(7);
  std::string model;
  for (int round = 0; round < 2; ++round) {
    {
      const Descriptor direct = OpenPath(path, O_WRONLY | O_CREAT);
      const Descriptor appending = OpenPath(path, O_WRONLY | O_APPEND);
      const Descriptor cached = OpenPath(path, O_RDWR);
      for (int step = 0; step < 150; ++step) {
        const uint64_t choice = random() % 5;
        const size_t offset = choice == 2 ? model.size() : random() % 200'000;
        std::string data = RandomBytes(1 + random() % 20'000, random());
        const auto at = static_cast<off_t>(offset);
        if (choice == 0) WriteAt(direct, at, data);
        if (choice == 1) WriteAt(cached, at, data);
        if (choice == 2) WriteAt(appending, 0, data);
        if (choice == 3) {
          data.assign(data.size(), '\0');
          MustSucceed(fallocate(direct.get(), FALLOC_FL_ZERO_RANGE, at, std::ssize(data)));
        }
        model.resize(std::max(model.size(), offset + data.size()));
        model.replace(offset, data.size(), data);
        if (choice == 4) {
          MustSucceed(ftruncate(direct.get(), at));
          model.resize(offset);
        }
        ASSERT_TRUE(ReadAt(cached, 0, model.size() + 1) == model) << round << ", step " << step;
      }
    }
    MakeCold();
    ASSERT_TRUE(ReadWholeFile(path) == model);
  }
  MustCtl({"check"});
}

TEST_F(PosixContentsTest, AWriteOnlyHandleLeavesNoStalePagesBehind) {
  Start();
  const Path path = mount() / "file";
  WriteWholeFile(path, "first");
  EXPECT_EQ(ReadWholeFile(path), "first");
  const Descriptor direct = OpenPath(path, O_WRONLY);
  WriteAt(direct, 0, "again");
  EXPECT_EQ(ReadWholeFile(path), "again");
  WriteAt(direct, 0, "third");  // The reader has gone, but its pages have not.
  EXPECT_EQ(ReadWholeFile(path), "third");
}

TEST_F(PosixContentsTest, AMappingAndAWriteOnlyHandleShareAPageWithoutLoss) {
  Start();
  const Path path = mount() / "file";
  {
    const Descriptor direct = OpenPath(path, O_WRONLY | O_CREAT);
    WriteAt(direct, 0, std::string(4096, '.'));
    const Descriptor both = OpenPath(path, O_RDWR);
    SharedMapping mapping(both, 4096);
    mapping.Store(0, "mapped");
    WriteAt(direct, 6, "direct");
    EXPECT_EQ(mapping.Load(0, 13), "mappeddirect.");

    std::jthread storer([&](const std::stop_token& stop) {
      while (!stop.stop_requested()) {
        mapping.Store(0, "MAPPED");
        sync_file_range(both.get(), 0, 0, SYNC_FILE_RANGE_WRITE);  // Starts write-back.
        std::this_thread::yield();
      }
    });
    for (off_t offset = 12; offset < 512; ++offset) WriteAt(direct, offset, "d");
    EXPECT_TRUE(Eventually([&] { return ReadAt(both, 0, 6) == "MAPPED"; }));
  }
  Remount();
  EXPECT_EQ(ReadWholeFile(path).substr(0, 513), "MAPPEDdirect" + std::string(500, 'd') + ".");
}

TEST_F(PosixContentsTest, HolesAreFoundAndCountedAlsoWhenTheFileIsCold) {
  Start({.witness = true});
  const Path path = mount() / "sparse";
  constexpr off_t kFar = off_t{1} << 40;
  {
    const Descriptor file = OpenPath(path, O_RDWR | O_CREAT);
    WriteAt(file, 0, std::string(3 * 4096, 'a'));
    WriteAt(file, kFar, "far");
    MustSucceed(fallocate(file.get(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 4096, 4096));
    MustSucceed(fallocate(file.get(), 0, kFar, 8192));
    MustSucceed(fallocate(file.get(), FALLOC_FL_KEEP_SIZE, kFar, 1 << 20));
    EXPECT_EQ(ErrnoAfter(fallocate(file.get(), 0, 0, kFar)), ENOSPC);

    SharedMapping mapping(file, 5 * 4096);
    mapping.Store(4 * 4096, "not yet written back");
    EXPECT_EQ(lseek(file.get(), 3 * 4096, SEEK_DATA), 4 * 4096);
  }
  MakeCold();
  MustCtl({"sleep"});
  const size_t spin_ups = SpinUps();
  const Descriptor file = OpenPath(path, O_RDONLY);
  EXPECT_EQ(StatOf(path).st_size, kFar + 8192);
  EXPECT_EQ(StatOf(path).st_blocks, 3 * 8 + 1);
  EXPECT_EQ(lseek(file.get(), 0, SEEK_HOLE), 4096);
  EXPECT_EQ(lseek(file.get(), 4096, SEEK_DATA), 8192);
  EXPECT_EQ(lseek(file.get(), 5 * 4096, SEEK_DATA), kFar);
  EXPECT_EQ(ErrnoAfter(lseek(file.get(), kFar + 3, SEEK_DATA)), ENXIO);
  EXPECT_EQ(ReadAt(file, kFar / 2, 4), std::string(4, '\0'));
  EXPECT_EQ(SpinUps(), spin_ups);
  EXPECT_EQ(ReadAt(file, 4095, 2), std::string("a\0", 2));
  EXPECT_EQ(ReadAt(file, kFar, 4), std::string("far\0", 4));
}

TEST_F(PosixContentsTest, CopyingWithinTheMountWakesNothingAndTakesNoSpace) {
  Start({.witness = true});
  const std::string data = RandomBytes(3 * kMiB + 5, 3);
  WriteWholeFile(mount() / "original", data);
  MakeCold();
  MustCtl({"sleep"});
  const size_t spin_ups = SpinUps();
  const uint64_t free_before = FreeBytesOf(mount());
  MustShell(R"(cd "$MNT"; cp original copy; rm original
    printf X | dd of=copy conv=notrunc status=none; sync copy)");
  EXPECT_EQ(SpinUps(), spin_ups);
  EXPECT_GT(FreeBytesOf(mount()) + kMiB, free_before);
  MakeCold();
  EXPECT_TRUE(ReadWholeFile(mount() / "copy") == "X" + data.substr(1));
}

TEST_F(PosixContentsTest, LocksExcludeEachOther) {
  Start();
  const Descriptor first = OpenPath(mount() / "file", O_RDWR | O_CREAT);
  const Descriptor second = OpenPath(mount() / "file", O_RDWR);
  MustSucceed(flock(first.get(), LOCK_EX));
  EXPECT_EQ(ErrnoAfter(flock(second.get(), LOCK_SH | LOCK_NB)), EWOULDBLOCK);
  const auto lock_byte = [](const Descriptor& file, off_t offset) {
    struct flock range = {.l_type = F_WRLCK, .l_whence = SEEK_SET, .l_start = offset, .l_len = 1};
    return ErrnoAfter(fcntl(file.get(), F_OFD_SETLK, &range));
  };
  EXPECT_EQ(lock_byte(first, 0), 0);
  EXPECT_EQ(lock_byte(second, 0), EAGAIN);
  EXPECT_EQ(lock_byte(second, 1), 0);
}

// Without a commit of their own, these writes would be lost with the daemon.
TEST_F(PosixContentsTest, SynchronousWritesAreCommittedWhenTheyReturn) {
  Start();
  for (const int flags : {O_WRONLY | O_DSYNC, O_RDWR | O_SYNC}) {
    const Path path = mount() / std::to_string(flags);
    WriteAt(OpenPath(path, flags | O_CREAT), 0, "durable");
    KillDaemon();
    Mount();
    EXPECT_EQ(ReadWholeFile(path), "durable");
  }
}

}  // namespace
}  // namespace archivefs
