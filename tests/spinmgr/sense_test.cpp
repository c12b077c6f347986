#include "spinmgr/device/sense.h"

#include <gtest/gtest.h>

#include <set>

#include "fake_host.h"

namespace archivefs {
namespace {

PowerState StateAmong(int value, const std::set<int>& standby, const std::set<int>& active) {
  if (standby.contains(value)) return PowerState::kStandby;
  return active.contains(value) ? PowerState::kActive : PowerState::kUnknown;
}

class SenseFormat : public testing::TestWithParam<bool> {};
INSTANTIATE_TEST_SUITE_P(FixedAndDescriptor, SenseFormat, testing::Bool());

TEST_P(SenseFormat, EveryAtaPowerState) {
  for (int count = 0; count < 256; ++count) {
    const AtaRegisters registers =
        ParseAtaRegisters(MakeAtaSense(GetParam(), 0x50, static_cast<uint8_t>(count))).value();
    EXPECT_TRUE(registers.Succeeded());
    EXPECT_EQ(AtaPowerState(registers.count),
              StateAmong(count, {0, 0x40}, {1, 0x41, 0x80, 0x81, 0x82, 0x83, 0xff}))
        << count;
  }
  EXPECT_FALSE(ParseAtaRegisters(MakeAtaSense(GetParam(), 0x51, 0)).value().Succeeded());
}

TEST_P(SenseFormat, EveryScsiPowerState) {
  const auto state = [&](uint8_t key, uint8_t code, int qualifier) {
    return ScsiPowerState(
        ParseSense(MakeSense(GetParam(), key, code, static_cast<uint8_t>(qualifier))).value());
  };
  for (int qualifier = 0; qualifier < 256; ++qualifier) {
    EXPECT_EQ(state(0, 0x5e, qualifier),
              StateAmong(qualifier, {2, 4, 0x43, 0x45}, {1, 3, 5, 6, 7, 8, 9, 10, 0x41, 0x42}))
        << qualifier;
  }
  EXPECT_EQ(state(2, 4, 2), PowerState::kStandby);
  for (const int qualifier : {1, 0x11, 0x1a})
    EXPECT_EQ(state(2, 4, qualifier), PowerState::kStarting);
  EXPECT_EQ(state(2, 4, 3), std::nullopt);
  EXPECT_EQ(state(0, 0, 0), std::nullopt);
}

TEST_P(SenseFormat, MissingRegistersAreNeverStandby) {
  const SenseBytes whole = MakeAtaSense(GetParam(), 0x50, 0);
  for (size_t size = 0; size < (GetParam() ? whole.size() : 14); ++size) {
    EXPECT_FALSE(ParseAtaRegisters(Bytes(whole).first(size))) << size;
  }
  EXPECT_FALSE(ParseAtaRegisters(MakeSense(GetParam(), 1, 0, 0x1d)));
  EXPECT_FALSE(ParseAtaRegisters(MakeSense(GetParam(), 5, 0x24, 0)));
  EXPECT_FALSE(ParseAtaRegisters(SenseBytes(32, 0)));
}

TEST(Sense, ReadsAFixedReplyWithTheValidBit) {
  const SenseBytes reply{0xf0, 0, 1, 0, 0x50, 0, 0xff, 0x0a, 0, 0, 0, 0, 0, 0x1d};
  EXPECT_EQ(ParseAtaRegisters(reply).value().count, 0xff);
}

TEST(Sense, FindsTheRegistersAfterAnotherDescriptor) {
  SenseBytes reply = MakeAtaSense(true, 0x50, 0x82);
  reply.insert(reply.begin() + 8, {3, 2, 0, 0});
  reply[7] = 18;
  EXPECT_EQ(ParseAtaRegisters(reply).value().count, 0x82);
}

}  // namespace
}  // namespace archivefs
