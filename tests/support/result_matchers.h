// Assertions on Result values.
#pragma once

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <stdexcept>
#include <string_view>

#include "base/result.h"

namespace archivefs {

// The value of a Result. An error ends the test with its message.
template <typename T>
T Must(Result<T> result, const char* file = __builtin_FILE(), int line = __builtin_LINE()) {
  if (!result)
    throw std::runtime_error(fmt::format("{}:{}: {}", file, line, result.error().message));
  return internal::Unwrap(std::move(result));
}

// For EXPECT_TRUE: the Result failed with `code`, and its message contains `text`.
template <typename T>
testing::AssertionResult FailsWith(const Result<T>& result, Code code, std::string_view text = "") {
  if (result) return testing::AssertionFailure() << "it succeeded";
  const Error& error = result.error();
  if (error.code == code && error.message.find(text) != std::string::npos) {
    return testing::AssertionSuccess();
  }
  return testing::AssertionFailure()
         << "code " << static_cast<int>(error.code) << ": " << error.message;
}

// The errno that a user of the file system would see; 0 for success.
template <typename T>
int ErrnoOf(const Result<T>& result) {
  return result ? 0 : ToErrno(result.error());
}

}  // namespace archivefs
