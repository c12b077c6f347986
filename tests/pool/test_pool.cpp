#include "test_pool.h"

#include <sys/stat.h>

#include <algorithm>
#include <utility>

#include "config/loader.h"
#include "pool/init.h"
#include "pool/maintenance/backup.h"
#include "pool/maintenance/destage.h"
#include "pool/ondisk/disk_store.h"
#include "pool/posix/attributes.h"
#include "pool/posix/create.h"
#include "pool/posix/names.h"
#include "pool/txn/tree_walk.h"

namespace archivefs {
namespace {

// 0 for a path that is on no disk.
size_t DiskNumberOf(const Path& path) {
  constexpr std::string_view kPrefix = "/disks/d";
  return path.string().starts_with(kPrefix) ? std::stoul(path.string().substr(kPrefix.size())) : 0;
}

}  // namespace

class TestPool::Power final : public DiskPower {
 public:
  Power(TestPool& test, size_t disk) : test_(test), disk_(disk) {}

  Status Start(const std::stop_token& /*stop*/) override {
    if (!test_.spins_.at(disk_).exchange(true)) ++test_.starts_;
    test_.most_spinning_ = std::max(test_.most_spinning_, test_.spinning());
    return {};
  }

  Status Stop(const std::stop_token& /*stop*/) override {
    if (test_.hung_calls() == 0) {
      EXPECT_EQ(test_.env.OpenHandles(DiskPath(disk_)), 0) << "a file is open on a sleeping disk";
    }
    test_.spins_.at(disk_) = false;
    return {};
  }

  PowerState Query(const std::stop_token& /*stop*/) override {
    return test_.spins_.at(disk_) ? PowerState::kActive : PowerState::kStandby;
  }

  PowerMethod method() const override { return PowerMethod::kEmulated; }

 private:
  TestPool& test_;
  const size_t disk_;
};

TestPool::TestPool(const TestShape& shape, bool make) : env(shape.seed), spins_(kMaxDisks) {
  std::string caches;
  for (size_t i = 1; i <= shape.caches; ++i) {
    env.AddDevice(fmt::format("/cache{}", i), kGiB);
    caches += fmt::format("'/cache{}', ", i);
  }
  std::string text = fmt::format(
      "[pool]\ncache = [{}]\ncache_size = '{}KiB'\ndata = {}\nparity = {}\ngroup_size = {}\n{}\n"
      "[power]\nmethod = 'emulated'\n{}\n",
      caches, shape.cache_size / kKiB, shape.data, shape.parity, shape.group_size, shape.pool_keys,
      shape.power_keys);
  for (size_t i = 1; i <= shape.disks; ++i) {
    env.AddDevice(DiskPath(i),
                  i <= shape.disk_sizes.size() ? shape.disk_sizes[i - 1] : shape.disk_size);
    text += fmt::format("[[disk]]\nname = 'd{}'\npath = '{}'\n", i, DiskPath(i).string());
  }
  env.MakeDirectories("/etc");
  env.MakeDirectories("/unplugged");
  Must(ReplaceFile(env, kConfigFile, text));
  env.SetFault([this](FakeEnv::Op op, const Path& path) { return BeforeCall(op, path); });
  if (!make) return;
  Must(InitPool(config(), {}, platform()));
  Must(Open());
}

TestPool::~TestPool() { pool_.reset(); }

std::optional<Error> TestPool::BeforeCall(FakeEnv::Op op, const Path& path) {
  const size_t disk = DiskNumberOf(path);
  // The kernel answers statfs from memory. A hung call was made while its disk was spinning.
  if (disk != 0 && op != FakeEnv::Op::kSpace && !test_is_looking_ && !is_resuming_) {
    EXPECT_TRUE(spins_.at(disk)) << path << " was reached while its disk slept";
  }
  return fault_ && !test_is_looking_ ? fault_(op, path) : std::nullopt;
}

Platform TestPool::platform() {
  return {.env = &env,
          .clock = &clock,
          .executor = &executor_,
          .device_executor = &device_executor_,
          .make_power =
              [this](const Config& config, Slot slot) {
                return std::make_unique<Power>(*this, DiskNumberOf(config.disks[slot].path));
              },
          .power_timer_thread = false};
}

Config TestPool::config() { return Must(LoadConfig(env, kConfigFile)); }

void TestPool::EditConfig(const std::string& from, const std::string& to) {
  std::string text = config().text;
  Must(ReplaceFile(env, kConfigFile, text.replace(text.find(from), from.size(), to)));
}

Status TestPool::Open() {
  pool_ = TRY(Pool::Open(TRY(LoadConfig(env, kConfigFile)), Pool::Mode::kStepped, platform()));
  return {};
}

void TestPool::Close() {
  Must(pool_->Close());
  pool_.reset();
}

void TestPool::Reopen() {
  Close();
  Must(Open());
}

void TestPool::CutPower(FakeEnv::Unsynced unsynced) {
  if (!env.PowerIsOff()) env.CutPowerAfter(1);
  pool_.reset();
  device_executor_.Forget();
  env.PowerCut(unsynced);
}

void TestPool::Kill() {
  if (!env.PowerIsOff()) env.CutPowerAfter(1);
  pool_.reset();
  device_executor_.Forget();
  env.KillProcess();
}

void TestPool::ResumeHungCalls() {
  const bool was_looking = std::exchange(test_is_looking_, false);
  is_resuming_ = true;
  device_executor_.Resume();
  is_resuming_ = false;
  test_is_looking_ = was_looking;
}

void TestPool::Look(const std::function<void()>& calls) {
  const bool was_looking = std::exchange(test_is_looking_, true);
  calls();
  test_is_looking_ = was_looking;
}

void TestPool::Pass(Duration time, Duration step) {
  for (const Instant end = clock.Now() + time; clock.Now() < end;) {
    clock.Advance(step);
    pool_->Tick();
  }
}

InodeId TestPool::Create(const std::string& path) {
  InodeId at = kRootInode;
  const Path parts(path);
  for (auto part = parts.begin(); part != parts.end(); ++part) {
    const std::optional<Inode> found = Must(Lookup(meta(), at, part->string()));
    const uint32_t mode = std::next(part) == parts.end() ? S_IFREG | 0644 : S_IFDIR | 0755;
    at = found ? found->id : Must(MakeNode(meta(), {}, at, part->string(), mode)).id;
  }
  return at;
}

InodeId TestPool::Put(const std::string& path, std::string_view contents) {
  const InodeId file = Create(path);
  Must(SetAttributes(meta(), file, {.size = 0}));
  Must(Write(file, 0, contents));
  pool_->writer().Finish(file);
  return file;
}

InodeId TestPool::Find(const std::string& path) const { return Must(ResolvePath(meta(), path)).id; }

Status TestPool::Write(InodeId file, uint64_t offset, std::string_view data) const {
  while (!data.empty()) {
    const size_t size = TRY(pool_->writer().Write({file, offset, AsBytes(data.substr(0, kMiB))}));
    offset += size;
    data.remove_prefix(size);
  }
  return {};
}

Result<std::string> TestPool::Read(InodeId file, uint64_t offset, size_t size) const {
  std::string bytes;
  while (bytes.size() < size) {
    const std::string part = TRY(pool_->reader().ReadNow(
        {file, offset + bytes.size(), std::min<size_t>(size - bytes.size(), kMiB)}));
    if (part.empty()) break;
    bytes += part;
  }
  return bytes;
}

Result<std::string> TestPool::Get(const std::string& path) const {
  const Inode inode = TRY(ResolvePath(meta(), path));
  return Read(inode.id, 0, inode.size);
}

void TestPool::Delete(const std::string& path) const {
  const InodeId file = Find(path);
  Must(Unlink(meta(), Find(Path(path).parent_path().string()), Path(path).filename().string()));
  Must(PurgeIfOrphan(meta(), file));
}

void TestPool::Flush() const { Must(pool_->Flush({})); }

void TestPool::BackUpCatalog() const {
  DiskArray& array = pool_->array();
  const GroupLease lease = Must(array.manager.Wake({}, Priority::kForeground, {}));
  Must(BackUp(array, Must(array.locks.Lock(lease, {})), {}));
}

void TestPool::MakeCold() const {
  Flush();
  pool_->store().EvictAll();
  Must(pool_->spin().SleepNow({}));
}

PoolStatus TestPool::Report() const { return Must(GetStatus(*pool_)); }

void TestPool::ExpectSoundCatalog() const {
  const MetaStore::Image frozen = Must(meta().CreateImage({}));
  EXPECT_THAT(Must(frozen.file->Audit({})), testing::IsEmpty());
}

void TestPool::Unplug(size_t disk) {
  env.RenameTree(DiskPath(disk), fmt::format("/unplugged/{}", disk));
  env.MakeDirectories(DiskPath(disk));
}

void TestPool::Replug(size_t disk) {
  env.RenameTree(fmt::format("/unplugged/{}", disk), DiskPath(disk));
}

std::vector<Path> TestPool::Shards(size_t disk) const {
  return env.Files(ShardDirectory(DiskPath(disk)));
}

uint64_t TestPool::ShardBytes() {
  test_is_looking_ = true;
  uint64_t bytes = 0;
  for (size_t disk = 1; disk < kMaxDisks; ++disk) {
    for (const Path& shard : Shards(disk)) bytes += Must(env.Stat(shard)).allocated;
  }
  test_is_looking_ = false;
  return bytes;
}

size_t TestPool::spinning() const {
  return static_cast<size_t>(std::count(spins_.begin(), spins_.end(), true));
}

}  // namespace archivefs
