#include "policy/cold_read.h"

#include <gtest/gtest.h>

namespace archivefs {
namespace {

TEST(ColdReadPolicyTest, APartlyAwakeGroupIsWokenOnlyIfTooFewShardsSpin) {
  EXPECT_TRUE(ShouldReadFromSpinningDisks({.data_shards = 4, .spinning_shards = 4}));
  EXPECT_FALSE(ShouldReadFromSpinningDisks({.data_shards = 4, .spinning_shards = 3}));
}

TEST(ColdReadPolicyTest, AnAwakeGroupIsLeasedWholeUnlessADiskIsAbsentInAGear) {
  for (const bool absent : {false, true}) {
    for (const bool in_gear : {false, true}) {
      const ColdReadState state{.data_shards = 4,
                                .spinning_shards = 5,
                                .group_awake = true,
                                .has_absent_disk = absent,
                                .in_gear = in_gear};
      EXPECT_EQ(ShouldReadFromSpinningDisks(state), absent && in_gear);
    }
  }
}

}  // namespace
}  // namespace archivefs
