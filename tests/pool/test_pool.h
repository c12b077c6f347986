// A real pool on fake files, clock and power, running on the test's own thread.
#pragma once

#include <atomic>
#include <deque>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "pool/pool.h"
#include "pool/status.h"
#include "support/disk_layout.h"
#include "support/fake_clock.h"
#include "support/fake_env.h"
#include "support/hanging_executor.h"
#include "support/result_matchers.h"
#include "support/scratch.h"

namespace archivefs {

struct TestShape {
  size_t disks = 6;
  uint32_t data = 4;
  uint32_t parity = 2;
  uint32_t group_size = 6;
  uint64_t disk_size = 64 * kMiB;
  std::vector<uint64_t> disk_sizes;  // In place of disk_size, for the first disks.
  uint64_t cache_size = 16 * kMiB;
  size_t caches = 1;
  std::string pool_keys;  // More lines for [pool].
  std::string power_keys;
  uint64_t seed = 0;
};

// Disks are /disks/d1 and on, cache directories /cache1 and on, and each is a device of its own.
// Any call that reaches a sleeping disk fails the test.
class TestPool {
 public:
  static constexpr const char* kConfigFile = "/etc/pool.toml";

  // Makes the pool, and opens it. With `make` false, only the devices and the configuration.
  explicit TestPool(const TestShape& shape = {}, bool make = true);
  ~TestPool();

  Pool& operator*() const { return *pool_; }
  Pool* operator->() const { return pool_.get(); }
  MetaStore& meta() const { return pool_->meta(); }

  Platform platform();
  Config config();  // From the file.
  void EditConfig(const std::string& from, const std::string& to);

  Status Open();
  void Close();
  void Reopen();
  void CutPower(FakeEnv::Unsynced unsynced = FakeEnv::Unsynced::kRandom);  // Leaves it closed.
  void Kill();                      // Likewise, but what was not synced is still to be lost.
  void Forget() { pool_.reset(); }  // Destroys it without closing it.

  // Runs the test's own calls on the files, which need no disk to spin and meet no fault.
  void Look(const std::function<void()>& calls);

  // Lets time go by in steps of `step`, running the background work.
  void Pass(Duration time, Duration step = 1s);

  // Asked before each call on the files, once it has been checked that no sleeping disk is reached.
  void SetFault(FakeEnv::Fault fault) { fault_ = std::move(fault); }
  // A call hangs if the fault throws HangingExecutor::Hang. This makes the hung calls again.
  void ResumeHungCalls();
  size_t hung_calls() const { return device_executor_.hung(); }

  // Files, by their paths from the pool's root. Put makes or replaces one, and its directories.
  InodeId Put(const std::string& path, std::string_view contents);
  InodeId Create(const std::string& path);
  InodeId Find(const std::string& path) const;
  Status Write(InodeId file, uint64_t offset, std::string_view data) const;
  Result<std::string> Read(InodeId file, uint64_t offset, size_t size) const;
  Result<std::string> Get(const std::string& path) const;
  void Delete(const std::string& path) const;

  void Flush() const;
  void BackUpCatalog() const;  // To the first group. It destages and collects nothing.
  void MakeCold() const;       // Flush, evict and sleep.
  PoolStatus Report() const;
  void ExpectSoundCatalog() const;

  // Disks count from 1, as their names do.
  static Path DiskPath(size_t disk) { return fmt::format("/disks/d{}", disk); }
  void Unplug(size_t disk);  // Leaves a bare mount point.
  void Replug(size_t disk);
  void PullOut(size_t disk) { spins_.at(disk) = false; }  // Of its bay, for good.
  std::vector<Path> Shards(size_t disk) const;
  uint64_t ShardBytes();  // On all disks.
  uint64_t starts() const { return starts_; }
  size_t spinning() const;
  size_t most_spinning() const { return most_spinning_; }

  FakeEnv env;
  FakeClock clock;

 private:
  class Power;
  static constexpr size_t kMaxDisks = 64;

  std::optional<Error> BeforeCall(FakeEnv::Op op, const Path& path);

  InlineExecutor executor_;
  HangingExecutor device_executor_;
  FakeEnv::Fault fault_;
  std::deque<std::atomic<bool>> spins_;
  bool test_is_looking_ = false;
  bool is_resuming_ = false;
  uint64_t starts_ = 0;
  size_t most_spinning_ = 0;
  std::unique_ptr<Pool> pool_;
};

}  // namespace archivefs
