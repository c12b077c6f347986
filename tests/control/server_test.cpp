// The server and its clients in one process, on a real pool with emulated disks.
#include "control/server.h"

#include <sys/socket.h>
#include <sys/stat.h>

#include <algorithm>
#include <atomic>
#include <boost/filesystem/operations.hpp>
#include <future>
#include <thread>

#include "config/loader.h"
#include "control/attach.h"
#include "control/channel.h"
#include "control/client.h"
#include "control/protocol.h"
#include "control/socket.h"
#include "pool/init.h"
#include "support/result_matchers.h"
#include "support/scratch.h"

namespace archivefs {
namespace {

bool SoonHolds(const std::function<bool()>& condition) {
  for (int tries = 0; tries < 10'000 && !condition(); ++tries) std::this_thread::sleep_for(2ms);
  return condition();
}

size_t OpenDescriptors() { return Must(Env::Posix().List("/proc/self/fd")).size(); }

class ServerTest : public testing::Test {
 protected:
  void SetUp() override {
    for (const char* disk : {"d1", "d2", "d3"}) {
      boost::filesystem::create_directory(scratch_.path() / disk);
    }
    Configure("1ms");
    Must(InitPool(config_, {}));
  }

  void TearDown() override { Unmount(); }

  // The second cache directory's path is too long for a socket address.
  void Configure(std::string_view spin_up_time) {
    const Path file = scratch_.path() / "pool.toml";
    Must(ReplaceFile(Env::Posix(), file,
                     fmt::format("[pool]\ncache = ['cache', '{}']\ncache_size = '8MiB'\n"
                                 "[power]\nmethod = 'emulated'\nspin_up_time = '{}'\n"
                                 "[[disk]]\npath = 'd1'\n[[disk]]\npath = 'd2'\n",
                                 std::string(150, 'c'), spin_up_time)));
    config_ = Must(LoadConfig(Env::Posix(), file));
  }

  void Mount() {
    pool_ = Must(OpenPoolForMount(config_));
    server_ = Must(ControlServer::Start(*pool_, {.mount_point = "/archive",
                                                 .is_mounted = [this] { return mounted_.load(); },
                                                 .drop_pages = [](InodeId) {},
                                                 .drop_all_pages = [this] { on_drop_all_(); }}));
  }

  void Unmount() {
    server_.reset();
    if (pool_) Must(pool_->Close());
    pool_.reset();
  }

  Channel Connect() { return Channel(Must(ConnectIn(config_.pool.cache[0]))); }

  Channel Greeted() {
    Channel channel = Connect();
    EXPECT_EQ(Must(channel.Receive(kMaxReplyBytes, kNever))["mounted"], true);
    return channel;
  }

  Error RefusalOf(const std::string& bytes) {
    Channel channel = Greeted();
    for (std::string_view rest = bytes; !rest.empty();) {
      const ssize_t sent = send(channel.fd(), rest.data(), rest.size(), MSG_NOSIGNAL);
      if (sent < 0 && errno != EAGAIN) break;
      rest.remove_prefix(static_cast<size_t>(std::max<ssize_t>(sent, 0)));
    }
    return ErrorFromJson(Must(channel.Receive(kMaxReplyBytes, kNever)).at("error"));
  }

  Result<Json> Call(const Request& request, const OpContext& op = {}) {
    return CallVerb(config_, request, op);
  }

  std::future<Result<Json>> CallLater(const Request& request, const OpContext& op = {}) {
    return std::async(std::launch::async, [this, request, op] { return Call(request, op); });
  }

  Request AddThirdDisk() const {
    return {"disk add", {{"disks", Json::array({(scratch_.path() / "d3").string()})}}};
  }

  bool IsStartingADisk() const {
    return std::ranges::count(pool_->spin().Disks(), PowerState::kStarting,
                              &DiskPowerStatus::state) > 0;
  }

  const ScratchDirectory scratch_;
  Config config_;
  std::atomic<bool> mounted_ = true;
  std::function<void()> on_drop_all_ = [] {};
  std::unique_ptr<Pool> pool_;
  std::unique_ptr<ControlServer> server_;
};

TEST_F(ServerTest, AVerbGivesTheSameResultMountedOrNot) {
  const auto status = [&] {
    Json result = Must(Call({"status"}));
    for (Json& disk : result["disks"]) {
      for (const char* moves_with_time : {"standby_seconds", "wakes_today"})
        disk.erase(moves_with_time);
    }
    return result;
  };
  const Json alone = status();
  Mount();
  const Json served = status();
  EXPECT_EQ(alone["mount_point"], nullptr);
  EXPECT_EQ(served["mount_point"], "/archive");
  EXPECT_EQ(served["health"], "ok");
  EXPECT_EQ(served["disks"], alone["disks"]);
}

TEST_F(ServerTest, ListensInEachCacheDirectoryForTheOwnerOnly) {
  Mount();
  for (const Path& directory : config_.pool.cache) {
    struct stat info {};
    ASSERT_EQ(stat(ControlSocketPath(directory).c_str(), &info), 0);
    EXPECT_EQ(info.st_mode, S_IFSOCK | 0600);
  }
  boost::filesystem::remove(ControlSocketPath(config_.pool.cache[0]));
  EXPECT_EQ(Must(Call({"status"}))["mount_point"], "/archive");
  server_->Stop();
  EXPECT_FALSE(boost::filesystem::exists(ControlSocketPath(config_.pool.cache[1])));
}

TEST_F(ServerTest, TheSocketOfADeadDaemonIsNoObstacle) {
  Must(ListenIn(config_.pool.cache[0]));
  EXPECT_EQ(Must(Call({"status"}))["mount_point"], nullptr);
  Mount();
  Greeted();
}

TEST_F(ServerTest, OutlivesGarbage) {
  Mount();
  const std::vector<std::pair<std::string, std::string>> cases = {
      {RandomBytes(1000, 1) + "\n", "a message"},
      {std::string(kMaxRequestBytes + 1, ' '), "longer than"},
      {std::string(100'000, '[') + "\n", "nested"},
      {"{}\n", "version 1"},
      {R"({"protocol":2,"verb":"status","arguments":{}})", "version 1"},
      {R"({"protocol":1,"verb":7})", "no verb"},
      {R"({"protocol":1,"verb":"dance","arguments":{}})", "no verb \"dance\""},
      {R"({"protocol":1,"verb":"status","arguments":[]})", "not a JSON object"},
      {R"({"protocol":1,"verb":"scrub","arguments":{"percent":"x"}})", "wrong arguments"},
      {R"({"protocol":1,"verb":"scrub","arguments":{"percent":101}})", "at most 100"},
      {R"({"protocol":1,"verb":"scrub","arguments":{"seconds":1e300}})", "at most a year"},
      {R"({"protocol":1,"verb":"where","arguments":{"paths":[1]}})", "not well formed"},
      {R"({"protocol":1,"verb":"disk retire","arguments":{}})", "wrong arguments"},
      {R"({"protocol":1,"verb":"disk add","arguments":{"disks":["d3"]}})", "absolute"},
      {R"({"protocol":1,"verb":"disk add","arguments":{"disks":["/archive/d"]}})", "own mount"},
  };
  for (const auto& [bytes, expected] : cases) {
    const Error error = RefusalOf(bytes + "\n");
    EXPECT_EQ(error.code, Code::kInvalid) << expected;
    EXPECT_THAT(error.message, testing::HasSubstr(expected));
  }
  for (int i = 0; i < 200; ++i) Connect();
  EXPECT_TRUE(Call({"status"}));
}

TEST_F(ServerTest, ServesUpToTheLimitOfClientsAndMakesTheNextWait) {
  Mount();
  std::vector<Channel> stalled;
  while (stalled.size() < kMaxClients) stalled.push_back(Greeted());
  EXPECT_EQ(Must(Connect().Receive(kMaxReplyBytes, kNever))["error"]["code"], "busy");

  const OpContext make_room{.progress = [&](auto...) { stalled.erase(stalled.begin()); }};
  EXPECT_EQ(Must(Call({"status"}, make_room))["mount_point"], "/archive");
  EXPECT_LT(stalled.size(), kMaxClients);
}

TEST_F(ServerTest, HangingUpCancelsTheVerb) {
  Configure("1h");
  Mount();
  const size_t descriptors = OpenDescriptors();
  std::stop_source interrupt;
  auto result = CallLater(AddThirdDisk(), {.stop = interrupt.get_token()});
  EXPECT_TRUE(SoonHolds([&] { return IsStartingADisk(); }));
  interrupt.request_stop();
  EXPECT_TRUE(FailsWith(result.get(), Code::kCancelled));
  // The server closes its end when the verb has returned.
  EXPECT_TRUE(SoonHolds([&] { return OpenDescriptors() == descriptors; }));
}

TEST_F(ServerTest, StopCancelsVerbsAndTellsTheirClients) {
  Configure("1h");
  Mount();
  auto result = CallLater(AddThirdDisk());
  EXPECT_TRUE(SoonHolds([&] { return IsStartingADisk(); }));
  server_->Stop();
  EXPECT_THAT(result.get().error().message, testing::HasSubstr("run the command again"));
}

TEST_F(ServerTest, StopDoesNotWaitForAVerbThatHangs) {
  std::promise<void> entered;
  std::promise<void> released;
  on_drop_all_ = [&] {
    entered.set_value();
    released.get_future().wait();
  };
  Mount();
  auto result = CallLater({"evict"});
  entered.get_future().wait();
  server_->Stop();
  EXPECT_TRUE(FailsWith(result.get(), Code::kUnavailable, "no answer"));
  released.set_value();
  Unmount();
}

TEST_F(ServerTest, AWakeIsBlamedOnTheCaller) {
  Mount();
  Must(Call(AddThirdDisk()));
  const Wake wake = Must(pool_->meta().Lock()->wakes.All()).back();
  EXPECT_EQ(wake.reason, "disk add");
  EXPECT_EQ(wake.pid, getpid());
  EXPECT_EQ(wake.uid, geteuid());
  EXPECT_EQ(wake.program, "control_test");
}

TEST_F(ServerTest, ASecondDaemonIsRefused) {
  Mount();
  EXPECT_TRUE(FailsWith(OpenPoolForMount(config_), Code::kBusy, "mounted at /archive already"));
}

TEST_F(ServerTest, ACommandWaitsForADaemonOnItsWayOut) {
  Mount();
  mounted_ = false;
  EXPECT_EQ(Must(Call({"status"}, {.progress = [&](auto...) { Unmount(); }}))["mount_point"],
            nullptr);
}

TEST_F(ServerTest, AMountWaitsForACommand) {
  pool_ = Must(Pool::Open(config_, Pool::Mode::kCommand));
  auto opened = std::async(std::launch::async, [&] { return OpenPoolForMount(config_); });
  EXPECT_EQ(opened.wait_for(50ms), std::future_status::timeout);
  Unmount();
  pool_ = Must(opened.get());
}

TEST_F(ServerTest, ACommandThatWaitedSeesTheDisksThatTheOtherAdded) {
  Mount();
  Must(Call(AddThirdDisk()));
  server_.reset();
  EXPECT_EQ(Must(Call({"status"}, {.progress = [&](auto...) { Unmount(); }}))["disks"].size(), 3);
}

TEST_F(ServerTest, TheWaitForATurnCanBeInterrupted) {
  pool_ = Must(Pool::Open(config_, Pool::Mode::kCommand));
  std::stop_source interrupt;
  const OpContext op{.stop = interrupt.get_token(),
                     .progress = [&](auto...) { interrupt.request_stop(); }};
  EXPECT_TRUE(FailsWith(Call({"status"}, op), Code::kCancelled));
}

}  // namespace
}  // namespace archivefs
