#include "control/channel.h"

#include <sys/socket.h>

#include <array>
#include <thread>

#include "base/text.h"
#include "control/protocol.h"
#include "support/result_matchers.h"

namespace archivefs {
namespace {

class ChannelTest : public testing::Test {
 protected:
  ChannelTest() : ChannelTest(SocketPair()) {}

  void SendRaw(std::string_view bytes) {
    ASSERT_EQ(write(near_.fd(), bytes.data(), bytes.size()), static_cast<ssize_t>(bytes.size()));
  }

  Result<Json> Receive(size_t limit = kMaxRequestBytes) { return far_.Receive(limit, kNever); }

  Channel near_;
  Channel far_;

 private:
  explicit ChannelTest(std::array<int, 2> ends)
      : near_(Descriptor(ends[0])), far_(Descriptor(ends[1])) {}

  static std::array<int, 2> SocketPair() {
    std::array<int, 2> ends = {-1, -1};
    socketpair(AF_UNIX, SOCK_STREAM, 0, ends.data());
    return ends;
  }
};

TEST_F(ChannelTest, KeepsMessagesApartHoweverTheyArrive) {
  SendRaw("{\"n\":1}\n{\"n\":2}\n{\"n\"");
  EXPECT_EQ(Must(Receive())["n"], 1);
  EXPECT_EQ(Must(Receive())["n"], 2);
  EXPECT_TRUE(FailsWith(far_.Receive(100, Clock::System().Now() + 5ms), Code::kTimedOut));
  SendRaw(":3}\n");
  EXPECT_EQ(Must(Receive())["n"], 3);
}

TEST_F(ChannelTest, CarriesAMessageLargerThanTheSocketsBuffer) {
  const Json message = {{"text", std::string(600'000, 'x') + "\n"}};
  const std::jthread sender([&] { EXPECT_TRUE(near_.Send(message)); });
  EXPECT_TRUE(Must(Receive()) == message);
}

TEST_F(ChannelTest, TakesAMessageUpToTheLimitAndNoLonger) {
  SendRaw("{\"n\":10}\n{\"n\":100}\n");
  EXPECT_TRUE(Receive(8));
  EXPECT_TRUE(FailsWith(Receive(8), Code::kInvalid, "longer than 8 bytes"));
}

TEST_F(ChannelTest, GivesUpOnALineThatNeverEnds) {
  SendRaw(std::string(101, ' '));
  EXPECT_TRUE(FailsWith(Receive(100), Code::kInvalid, "longer"));
}

TEST_F(ChannelTest, TakesNestingUpToTheLimitAndNoDeeper) {
  const auto nested = [](size_t depth) {
    return "{\"a\":" + std::string(depth - 1, '[') + std::string(depth - 1, ']') + "}\n";
  };
  SendRaw(nested(kMaxJsonDepth) + nested(kMaxJsonDepth + 1));
  EXPECT_TRUE(Receive());
  EXPECT_TRUE(FailsWith(Receive(), Code::kInvalid, "nested"));

  Must(near_.Send({{"name", "\"" + std::string(100, '[')}}));
  EXPECT_TRUE(Receive()) << "brackets in a string are not nesting";
}

TEST_F(ChannelTest, RefusesWhatIsNotAnObject) {
  for (const char* line : {"\n", "[]\n", "7\n", "{\n", "{} {}\n", "{\"a\":\"\xff\"}\n"}) {
    SendRaw(line);
    EXPECT_TRUE(FailsWith(Receive(), Code::kInvalid)) << line;
  }
}

TEST_F(ChannelTest, ReportsAHangUpInBothDirections) {
  SendRaw("{\"cut\":");
  near_.HangUp();
  EXPECT_TRUE(FailsWith(Receive(), Code::kUnavailable));
  EXPECT_TRUE(FailsWith(far_.Send(Json::object()), Code::kUnavailable));
}

TEST_F(ChannelTest, KnowsWhenTheOtherEndHasStoppedReading) {
  int sent = 0;
  for (; near_.CanSendNow(); ++sent) Must(near_.Send({{"n", sent}}));
  EXPECT_GT(sent, 0);
}

TEST_F(ChannelTest, CarriesEveryByteOfAName) {
  std::string name;
  for (int byte = 1; byte < 256; ++byte) name += static_cast<char>(byte);
  Must(near_.Send({{"name", Printable(name)}}));
  EXPECT_EQ(Must(BytesFromJson(Must(Receive())["name"])), name);
  for (const Json& wrong : {Json("a\\q"), Json("a\\x00b"), Json(7), Json()}) {
    EXPECT_TRUE(FailsWith(BytesFromJson(wrong), Code::kInvalid)) << wrong;
  }
}

TEST_F(ChannelTest, CarriesEveryKindOfError) {
  for (int code = 0; code <= static_cast<int>(Code::kCancelled); ++code) {
    Must(near_.Send(ErrorToJson({static_cast<Code>(code), "bad \xff\x1b"})));
    const Error error = ErrorFromJson(Must(Receive()));
    EXPECT_EQ(error.code, static_cast<Code>(code));
    EXPECT_EQ(error.message, "bad \\xff\\x1b");
  }
  EXPECT_EQ(ErrorFromJson({{"code", "from a later version"}, {"message", 3}}).code, Code::kIo);
}

}  // namespace
}  // namespace archivefs
