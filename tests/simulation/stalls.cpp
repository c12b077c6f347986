// Faults: devices that hang or crawl.
#include <array>

#include "faults.h"

namespace archivefs {

void Faults::MeetStall(FakeEnv::Op op, const Path& path) {
  for (auto& [device, stall] : stalls_) {
    if (!(path.string() + "/").starts_with(device + "/") || op != stall.only.value_or(op)) continue;
    // A full mirror may have been left out, and the last one has no deadline.
    if (cache_is_full_ && device.starts_with("/cache")) continue;
    if (stall.calls_left > 0 && --stall.calls_left > 0) continue;
    if (!std::exchange(stall.has_begun, true)) {
      trace_("  stalls at call {} on {}", static_cast<int>(op), path.string());
    }
    if (stall.delay == Duration::zero()) throw HangingExecutor::Hang();
    pool_.clock.Advance(stall.delay);
  }
}

void Faults::AddStall(const Path& device) {
  using Op = FakeEnv::Op;
  const auto kinds = std::to_array<std::optional<Op>>(
      {std::nullopt, Op::kRead, Op::kWrite, Op::kSync, Op::kSyncDirectory});
  const Stall stall{random_.Pick(kinds), random_.Scale(4),
                    random_.Pick(std::to_array<Duration>({0s, 0s, 0s, 500ms, 12s}))};
  trace_("fault: {} stalls after {} calls of kind {}, for {} ms (0 is for ever)", device.string(),
         stall.calls_left, stall.only ? static_cast<int>(*stall.only) : -1, stall.delay / 1ms);
  stalls_.emplace(device.string(), stall);
}

std::optional<size_t> Faults::StallAnyDisk() {
  const std::optional<size_t> disk = HarmAnyDisk();
  if (disk) AddStall(TestPool::DiskPath(*disk));
  return disk;
}

void Faults::StallMirror() {
  if (const std::optional<size_t> cache = HarmMirror()) AddStall(CachePath(*cache));
}

void Faults::EndStall(const Path& device) {
  if (stalls_.erase(device.string()) == 0) return;
  trace_("fault: {} answers again", device.string());
  pool_.ResumeHungCalls();
}

void Faults::EndStalls() {
  while (!stalls_.empty()) EndStall(stalls_.begin()->first);
}

}  // namespace archivefs
