#include <gtest/gtest.h>

#include <cstdlib>

#include "base/log.h"

namespace archivefs {
namespace {

// These tests cause errors by the thousand. Set ARCHIVEFS_TEST_LOG to see them.
class QuietLog : public testing::Environment {
  void SetUp() override {
    if (std::getenv("ARCHIVEFS_TEST_LOG") == nullptr) SetLogLevel(LogLevel::kOff);
  }
};

[[maybe_unused]] const auto* const kQuietLog = testing::AddGlobalTestEnvironment(new QuietLog);

}  // namespace
}  // namespace archivefs
