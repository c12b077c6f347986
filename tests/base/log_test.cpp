#include "base/log.h"

#include "base/check.h"
#include "support/result_matchers.h"

namespace archivefs {
namespace {

TEST(Log, FiltersByLevelAndKeepsAMessageOnOneLine) {
  testing::internal::CaptureStderr();
  SetLogLevel(LogLevel::kWarning);
  LogInfo("hidden");
  LogWarning("file {}", "a\n{}");
  SetLogLevel(LogLevel::kInfo);
  const std::string logged = testing::internal::GetCapturedStderr();
  EXPECT_THAT(logged, testing::EndsWith(" warning: file a\\x0a{}\n"));
  EXPECT_THAT(logged, testing::Not(testing::HasSubstr("hidden")));
}

TEST(CheckDeathTest, SpeaksEvenWithTheLogOff) {
  const auto check_positive = [](int value) {
    SetLogLevel(LogLevel::kOff);
    CHECK(value > 0);
  };
  EXPECT_DEATH(check_positive(0), "expected value > 0");
}

}  // namespace
}  // namespace archivefs
