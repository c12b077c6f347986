#include <atomic>
#include <thread>

#include "cache_rig.h"
#include "pool/posix/create.h"
#include "pool/posix/names.h"

namespace archivefs {
namespace {

// Appends to a file, syncs it and reads it back, again and again.
class BusyUser {
 public:
  static constexpr size_t kRecordSize = 3000;

  BusyUser(Pool& pool, const std::string& name)
      : pool_(pool),
        file_(Must(MakeNode(pool.meta(), {}, kRootInode, name, S_IFREG | 0644)).id),
        thread_([this](const std::stop_token& stop) {
          while (!stop.stop_requested() && Step()) ++records_;
          has_ended_ = true;
        }) {}

  void AwaitProgress() const {
    for (const uint64_t target = records_ + 2; records_ < target && !has_ended_;)
      std::this_thread::yield();
  }

  void Stop() {
    thread_.request_stop();
    thread_.join();
  }

  void ExpectRecords(const TestPool& pool) const {
    for (uint64_t i = 0; i < records_; ++i) {
      ASSERT_TRUE(Must(pool.Read(file_, i * kRecordSize, kRecordSize)) == Record(i)) << i;
    }
  }

 private:
  std::string Record(uint64_t index) const {
    return RandomBytes(kRecordSize, Raw(file_) << 32 | index);
  }

  bool Step() {
    const std::string record = Record(records_);
    const uint64_t offset = records_ * kRecordSize;
    const bool is_sound = pool_.writer().Write({file_, offset, AsBytes(record)}) == kRecordSize &&
                          pool_.meta().Commit() &&
                          pool_.reader().ReadNow({file_, offset, kRecordSize}) == record;
    EXPECT_TRUE(is_sound) << "at record " << records_;
    return is_sound;
  }

  Pool& pool_;
  const InodeId file_;
  std::atomic<uint64_t> records_ = 0;
  std::atomic<bool> has_ended_ = false;
  std::jthread thread_;
};

TEST(CacheThreads, UsersGoOnWhileTheCacheMovesAgainAndAgain) {
  TestPool rig({.disks = 2,
                .data = 1,
                .parity = 1,
                .group_size = 2,
                .disk_size = kGiB,
                .cache_size = 256 * kMiB});
  rig.Close();
  Platform platform = rig.platform();
  platform.clock = &Clock::System();
  platform.executor = platform.device_executor = nullptr;
  std::unique_ptr<Pool> pool = Must(Pool::Open(rig.config(), Pool::Mode::kCommand, platform));
  std::list<BusyUser> users;
  for (const char* name : {"a", "b", "c"}) users.emplace_back(*pool, name);

  // The copy waits for the users here, so the test would hang if it held a lock that they need.
  int waits = 0;
  const OpContext op{.progress = [&](std::string_view, uint64_t, uint64_t) {
    if (waits++ % 8 == 0) users.front().AwaitProgress();
  }};
  Path old = "/cache1";
  for (int i = 0; i < 6; ++i) {
    const Path next = fmt::format("/ssd{}", i);
    rig.env.AddDevice(next, kGiB);
    EXPECT_EQ(Must(pool->cache_changer().Add(next, op)).repaired_blocks, 0);
    EXPECT_EQ(Must(pool->cache_changer().Remove(old, op)).repaired_blocks, 0);
    EXPECT_EQ(rig.env.OpenHandles(std::exchange(old, next)), 0);
    for (const BusyUser& user : users) user.AwaitProgress();
  }
  for (BusyUser& user : users) user.Stop();
  rig.env.CutPowerAfter(1);
  pool.reset();
  rig.env.PowerCut();
  Must(rig.Open());
  for (const BusyUser& user : users) user.ExpectRecords(rig);
  rig.ExpectSoundCatalog();
}

}  // namespace
}  // namespace archivefs
