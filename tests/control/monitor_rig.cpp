#include "monitor_rig.h"

#include <sys/stat.h>

#include "config/loader.h"
#include "pool/init.h"
#include "pool/ondisk/disk_store.h"
#include "pool/posix/create.h"
#include "support/disk_layout.h"
#include "support/scratch.h"

namespace archivefs {
namespace {

constexpr std::string_view kRigDisks = "/disks/";

Path RigDisk(size_t number) { return fmt::format("{}{}", kRigDisks, number); }

}  // namespace

class MonitorRig::Motor final : public DiskPower {
 public:
  explicit Motor(PowerState& state) : state_(state) {}

  Status Start(const std::stop_token& /*stop*/) override { return Become(PowerState::kActive); }
  Status Stop(const std::stop_token& /*stop*/) override { return Become(PowerState::kStandby); }
  PowerState Query(const std::stop_token& /*stop*/) override { return state_; }
  PowerMethod method() const override { return PowerMethod::kEmulated; }

 private:
  Status Become(PowerState state) {
    state_ = state;
    return {};
  }

  PowerState& state_;
};

MonitorRig::MonitorRig(const RigShape& shape)
    : power(shape.disks, PowerState::kStandby), proc_(shape.proc) {
  env.AddDevice("/cache", 4 * kGiB);
  env.MakeDirectories("/away");
  std::string text = fmt::format(
      "[pool]\ncache = '/cache'\ncache_size = '32MiB'\n{}\n[power]\nmethod = 'emulated'\n{}\n"
      "[monitor]\n{}\n{}\n",
      shape.pool_keys, shape.power_keys, shape.monitor_keys, shape.tables);
  for (size_t n = 1; n <= shape.disks; ++n) {
    env.AddDevice(RigDisk(n), shape.disk_size);
    text += fmt::format("[[disk]]\npath = '{}'\n{}\n", RigDisk(n).string(), shape.disk_keys(n));
  }
  Must(ReplaceFile(env, "/pool.toml", text));
  config_ = Must(ParseConfig(text, "/pool.toml"));
  env.SetFault([this](FakeEnv::Op op, const Path& path) -> std::optional<Error> {
    if (op != FakeEnv::Op::kSpace && path.string().starts_with(kRigDisks) && pool_) {
      const size_t number = std::stoul(path.string().substr(kRigDisks.size()));
      EXPECT_EQ(power.at(number - 1), PowerState::kActive) << path;
    }
    return std::nullopt;
  });
  Must(InitPool(config_, {.cause = {"init"}}, platform()));
  Open();
}

MonitorRig::~MonitorRig() {
  monitor_.reset();
  pool_.reset();
}

Platform MonitorRig::platform() {
  return {.env = &env,
          .clock = &clock,
          .executor = &executor_,
          .make_power = [this](const Config&,
                               Slot slot) { return std::make_unique<Motor>(power.at(slot)); },
          .power_timer_thread = false,
          .proc = proc_};
}

void MonitorRig::Open() {
  pool_ = Must(Pool::Open(config_, Pool::Mode::kStepped, platform()));
  monitor_ = std::make_unique<Monitor>(*pool_, [this](const Notice& notice, const auto& /*stop*/) {
    notices.push_back(notice);
    return outcome_of_sending;
  });
}

void MonitorRig::Close() {
  monitor_.reset();
  Must(pool_->Close());
  pool_.reset();
}

void MonitorRig::EditConfig(const std::string& from, const std::string& to) {
  std::string text = config_.text;
  config_ = Must(ParseConfig(text.replace(text.find(from), from.size(), to), config_.file));
}

void MonitorRig::Pass(Duration time, Duration step) {
  for (const Instant end = clock.Now() + time; clock.Now() < end;) {
    clock.Advance(step);
    pool_->Tick();
    monitor_->Tick();
  }
}

InodeId MonitorRig::Put(const std::string& name, size_t size) {
  const InodeId file = Must(MakeNode(pool_->meta(), {}, kRootInode, name, S_IFREG | 0644)).id;
  const std::string bytes = RandomBytes(size, size);
  for (size_t done = 0; done < size;) {
    done += Must(pool_->writer().Write(
        {file, done, AsBytes(bytes).subspan(done, std::min<size_t>(size - done, kMiB))}));
  }
  pool_->writer().Finish(file);
  return file;
}

void MonitorRig::MakeCold() {
  for (const char* verb : {"flush", "evict", "sleep"}) Run(verb);
}

void MonitorRig::PutCold(const std::string& name, size_t size) {
  Put(name, size);
  MakeCold();
}

Json MonitorRig::Run(const std::string& verb, const Json& arguments) {
  return Must(RunVerb(verb, {*pool_, {.cause = {verb}}, nullptr}, arguments));
}

void MonitorRig::Unplug(size_t disk) {
  env.RenameTree(RigDisk(disk), fmt::format("/away/{}", disk));
  env.MakeDirectories(RigDisk(disk));
}

void MonitorRig::Replug(size_t disk) {
  env.RenameTree(fmt::format("/away/{}", disk), RigDisk(disk));
}

void MonitorRig::DamageAShard(size_t disk, size_t nth) {
  env.FlipBit(env.Files(ShardDirectory(RigDisk(disk))).at(nth), 20'000);
}

std::vector<size_t> MonitorRig::DisksOf(const std::string& file) {
  const Json where = Run("where", {{"paths", Json::array({file})}});
  std::vector<size_t> numbers;
  for (const Json& name : where.at("paths").at(0).at("disks")) {
    numbers.push_back(std::stoul(name.get<std::string>().substr(1)));
  }
  return numbers;
}

}  // namespace archivefs
