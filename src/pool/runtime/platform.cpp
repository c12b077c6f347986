#include "pool/runtime/platform.h"
#include "base/device_watch.h"

namespace archivefs {

std::unique_ptr<ThreadPool> AddExecutors(Platform& platform) {
  if (platform.device_executor == nullptr) platform.device_executor = platform.executor;
  if (platform.device_executor == nullptr)
    platform.device_executor = &DeviceWatch::SharedExecutor();
  if (platform.executor != nullptr) return nullptr;
  auto threads = std::make_unique<ThreadPool>(kMaxThreads);
  platform.executor = threads.get();
  return threads;
}

Result<std::unique_ptr<SpinManager>> MakeSpinManager(const Config& config, const Platform& platform,
                                                     SpinManager::Options options) {
  options.make_power = platform.make_power;
  options.switch_enclosure = platform.switch_enclosure;
  if (!options.make_power) {
    options.make_power = [clock = platform.clock](const Config& current, Slot slot) {
      return MakeDiskPower(current, slot, *clock);
    };
  }
  options.timer_thread = platform.power_timer_thread;
  return SpinManager::Create(config, *platform.clock, *platform.executor, std::move(options));
}

}  // namespace archivefs
