// Helpers for RapidCheck properties.
#pragma once

#include <gtest/gtest.h>
#include <rapidcheck.h>

#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <sstream>

namespace archivefs {

// Any number from `least` to `most`, even in RapidCheck's first, small cases.
inline uint32_t Draw(size_t least, size_t most) {
  return static_cast<uint32_t>(*rc::gen::resize(100, rc::gen::inRange<size_t>(least, most + 1)));
}

// Checks the same `cases` on each run. RC_PARAMS="max_success=10000" checks new ones instead.
inline testing::AssertionResult HoldsFor(int cases, void (*property)()) {
  rc::detail::TestParams params = rc::detail::configuration().testParams;
  if (std::getenv("RC_PARAMS") == nullptr) {
    params.seed = 1;
    params.maxSuccess = cases;
  }
  const rc::detail::TestResult result =
      rc::detail::checkTestable([property] { property(); }, rc::detail::TestMetadata{}, params);
  if (result.is<rc::detail::SuccessResult>()) return testing::AssertionSuccess();
  std::ostringstream message;
  rc::detail::printResultMessage(result, message);
  return testing::AssertionFailure() << message.str();
}

}  // namespace archivefs
