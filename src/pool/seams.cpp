#include "pool/seams.h"

namespace archivefs {

std::unique_ptr<SpinManager> MakeSpinManager(const Config& config, const Seams& seams,
                                             SpinManager::Options options) {
  options.make_power = seams.make_power;
  options.switch_enclosure = seams.switch_enclosure;
  if (!options.make_power) {
    options.make_power = [clock = seams.clock](const Config& current, Slot slot) {
      return MakeDiskPower(current, slot, *clock);
    };
  }
  options.timer_thread = seams.clock == &Clock::System();
  return SpinManager::Create(config, *seams.clock, *seams.executor, std::move(options));
}

}  // namespace archivefs
