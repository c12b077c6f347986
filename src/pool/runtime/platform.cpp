#include "pool/runtime/platform.h"

namespace archivefs {

std::unique_ptr<SpinManager> MakeSpinManager(const Config& config, const Platform& platform,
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
