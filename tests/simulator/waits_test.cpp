#include "simulator/waits.h"

#include <gtest/gtest.h>

namespace archivefs::sim {
namespace {

TEST(WaitsTest, NothingGivesZeros) { EXPECT_EQ(Waits().Summarize(), WaitSummary{}); }

TEST(WaitsTest, ThePercentileLeavesOutOneInAHundredAndNoMore) {
  Waits waits;
  for (int i = 0; i < 99; ++i) waits.Add(i < 49 ? 0s : 2s);
  waits.Add(900s);
  EXPECT_EQ(waits.Summarize(), (WaitSummary{.mean = 10, .p99 = 2, .max = 900}));
  waits.Add(800s);
  EXPECT_EQ(waits.Summarize().p99, 800);
}

}  // namespace
}  // namespace archivefs::sim
