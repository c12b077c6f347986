// ARCHIVEFS_FIRST_SEED and ARCHIVEFS_SEEDS choose the seeds. A single seed prints its whole trace.
#include "simulation.h"

#include <fmt/core.h>
#include <gtest/gtest.h>
#include <sqlite3.h>
#include <unistd.h>

#include <csignal>
#include <cstdlib>
#include <tuple>

namespace archivefs {
namespace {

constexpr uint64_t kQuickSeeds = 56;
constexpr size_t kTraceLines = 25;
constexpr unsigned kHangSeconds = 300;

uint64_t FromEnvironment(const char* name, uint64_t otherwise) {
  const char* text = std::getenv(name);
  return text == nullptr ? otherwise : std::stoull(text);
}

// Much of a seed's time goes on SQLite's allocations, and these make them cheaper.
[[maybe_unused]] const bool kSqliteIsTuned =
    sqlite3_config(SQLITE_CONFIG_SINGLETHREAD) == SQLITE_OK &&
    sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0) == SQLITE_OK;

std::string last_words;

// A failed CHECK or a hang ends the whole program, which must still tell the seed.
void SayLastWords(int signal) {
  std::ignore = write(STDERR_FILENO, last_words.data(), last_words.size());
  std::signal(signal, SIG_DFL);
  std::raise(signal);
}

TEST(Simulation, KeepsEveryPromise) {
  const uint64_t first = FromEnvironment("ARCHIVEFS_FIRST_SEED", 1);
  const uint64_t count = FromEnvironment("ARCHIVEFS_SEEDS", kQuickSeeds);
  for (const int signal : {SIGABRT, SIGALRM}) std::signal(signal, SayLastWords);
  for (uint64_t seed = first; seed < first + count; ++seed) {
    last_words = fmt::format("to run it again: tools/soak --first {} --seeds 1\n", seed);
    SCOPED_TRACE(last_words);
    alarm(kHangSeconds);
    const Outcome outcome = Simulate(seed);
    if (count == 1) fmt::print("{}", outcome.Describe(SIZE_MAX));
    if (outcome.violation) ADD_FAILURE() << outcome.Describe(count == 1 ? 0 : kTraceLines);
  }
  alarm(0);
  last_words.clear();
}

TEST(Simulation, KeepsEveryPromiseForThousandsOfSteps) {
  const Outcome outcome = Simulate(kLongSeedInterval);
  EXPECT_GT(outcome.trace.size(), 1000);
  EXPECT_FALSE(outcome.violation) << outcome.Describe(kTraceLines);
}

TEST(Simulation, RepeatsItselfForTheSameSeed) {
  const std::vector<std::string> trace = Simulate(3).trace;
  EXPECT_EQ(Simulate(3).trace, trace);
}

}  // namespace
}  // namespace archivefs
