// Keeps the fuzz targets working. tools/fuzz runs them in earnest.
#include "targets.h"

#include <gtest/gtest.h>

#include "base/log.h"

namespace archivefs {
namespace {

TEST(FuzzTargets, AcceptTheirSamplesAndRefuseThemCutShort) {
  SetLogLevel(LogLevel::kOff);
  for (const FuzzTarget& target : FuzzTargets()) {
    const std::string sample = target.sample();
    EXPECT_TRUE(target.parse(AsBytes(sample))) << target.name;
    EXPECT_FALSE(target.parse(AsBytes(sample).first(sample.size() - 1))) << target.name;
    EXPECT_FALSE(target.parse({})) << target.name;
  }
}

TEST(FuzzTargets, KeepTheirPromisesWithAnyEarlyByteChanged) {
  SetLogLevel(LogLevel::kOff);
  for (const FuzzTarget& target : FuzzTargets()) {
    size_t refused = 0;
    const std::string sample = target.sample();
    for (size_t at = 0; at < std::min<size_t>(sample.size(), 160); ++at) {
      std::string input = sample;
      input[at] = static_cast<char>(~input[at]);
      Fuzz(target, AsBytes(input));
      if (!target.parse(AsBytes(input))) ++refused;
    }
    EXPECT_GT(refused, 60) << target.name;
  }
}

}  // namespace
}  // namespace archivefs
