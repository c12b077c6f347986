// The main function of every suite. Unlike GoogleTest's own, it does not report success if a test
// was skipped or if the filter matched no test.
//
// If ARCHIVEFS_SKIP_LOG names a file, each skipped test adds a line with its name and the reason.
#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <cstdlib>
#include <fstream>
#include <iostream>
#include <string>

namespace {

class SkipLogger : public testing::EmptyTestEventListener {
 public:
  explicit SkipLogger(const char* path) : path_(path) {}

  void OnTestEnd(const testing::TestInfo& test) override {
    const testing::TestResult& result = *test.result();
    if (!result.Skipped()) return;
    std::string line = std::string(test.test_suite_name()) + "." + test.name() + ":";
    for (int i = 0; i < result.total_part_count(); ++i) {
      const testing::TestPartResult& part = result.GetTestPartResult(i);
      if (part.skipped()) line += std::string(" ") + part.message();
    }
    // One appending write keeps the lines of concurrent suites apart.
    std::ofstream(path_, std::ios::app) << line + "\n";
  }

 private:
  std::string path_;
};

}  // namespace

int main(int argc, char** argv) {
  testing::InitGoogleMock(&argc, argv);
  testing::UnitTest& tests = *testing::UnitTest::GetInstance();
  if (const char* path = secure_getenv("ARCHIVEFS_SKIP_LOG")) {
    tests.listeners().Append(new SkipLogger(path));
  }
  if (RUN_ALL_TESTS() != 0) return EXIT_FAILURE;
  // With --help or --gtest_list_tests, the run never starts.
  if (tests.start_timestamp() != 0 && tests.test_to_run_count() == 0) {
    std::cerr << "No test matches the filter.\n";
    return EXIT_FAILURE;
  }
  return tests.skipped_test_count() == 0 ? EXIT_SUCCESS : SKIPPED_EXIT_CODE;
}
