// libFuzzer's way in. $FUZZ_TARGET names the target, and $FUZZ_SAMPLE a file to get its sample.
#include <algorithm>
#include <cstdlib>

#include "../targets.h"
#include "base/check.h"
#include "base/env.h"
#include "base/log.h"

namespace {
const archivefs::FuzzTarget* chosen_target = nullptr;
}  // namespace

extern "C" int LLVMFuzzerInitialize(int* /*argc*/, char*** /*argv*/) {
  using namespace archivefs;
  const char* name = std::getenv("FUZZ_TARGET");
  const char* sample = std::getenv("FUZZ_SAMPLE");
  CHECK(name != nullptr && sample != nullptr);
  for (const FuzzTarget& target : FuzzTargets()) {
    if (target.name == name) chosen_target = &target;
  }
  CHECK(chosen_target != nullptr);
  CHECK(ReplaceFile(Env::Posix(), sample, chosen_target->sample()).has_value());
  SetLogLevel(LogLevel::kOff);
  return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  archivefs::Fuzz(*chosen_target, {data, size});
  return 0;
}
