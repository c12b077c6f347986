#include "config/config.h"

#include <boost/filesystem/operations.hpp>
#include <cstdlib>

#include "config/loader.h"
#include "config/paths.h"
#include "sample.h"
#include "support/result_matchers.h"
#include "support/scratch.h"

namespace archivefs {
namespace {

using testing::ElementsAre;

constexpr std::string_view kEveryKey = R"([pool]
cache = ["/ssd/a", "/ssd/b"]
cache_size = "200GiB"
data = 5
parity = 1
group_size = 2
flush_after = "1s"
max_wait = "2s"
layout = "capacity"
[power]
method = "command"
idle = "200ms"
max_spinning = 12
max_starting = 3
spin_up_time = "4s"
start_timeout = "5s"
max_reorder = "6s"
background_share = 0.25
daily_spin_ups = 20
no_wake_programs = ["updatedb"]
min_gear = 0
up = ["shelf", "up", "{name}"]
down = ["shelf", "down"]
state = "probe"
[[domain]]
name = "unused"
[[domain]]
name = "shelf"
max_spinning = 6
max_starting = 1
max_shards = 2
[[disk]]
name = "left"
path = "/mnt/a"
capacity = "4TB"
domains = ["shelf", "shelf"]
method = "scsi-stop"
[[disk]]
path = "/mnt/b"
[model]
standby_watts = 1
active_watts = 2.5
spin_up_watts = 3
disk_speed = "100MB/s"
link_speed = "8Gbps"
)";

testing::AssertionResult Refused(std::string_view text, std::string_view message) {
  return FailsWith(ParseSample(text), Code::kInvalid, message);
}

std::string WithPaths(std::string_view cache, std::string_view first, std::string_view second) {
  return fmt::format("[pool]\ncache = {}\n[[disk]]\npath = '{}'\n[[disk]]\npath = '{}'\n", cache,
                     first, second);
}

TEST(Config, ReadsThePoolAndPower) {
  const Config config = Must(ParseSample(kEveryKey));
  EXPECT_THAT(config.pool.cache, ElementsAre("/ssd/a", "/ssd/b"));
  EXPECT_EQ(config.pool.cache_size, uint64_t{200} << 30);
  EXPECT_EQ(ShapeOf(config), "5+1 in 2");
  EXPECT_EQ(config.pool.flush_after, 1s);
  EXPECT_EQ(config.pool.max_wait, 2s);
  const PowerConfig& power = config.power;
  EXPECT_EQ(power.method, PowerMethod::kCommand);
  EXPECT_EQ(power.idle, 200ms);
  EXPECT_EQ(power.max_spinning, 12U);
  EXPECT_EQ(power.max_starting, 3U);
  EXPECT_EQ(power.spin_up_time, 4s);
  EXPECT_EQ(power.start_timeout, 5s);
  EXPECT_EQ(power.max_reorder, 6s);
  EXPECT_EQ(power.background_share, 0.25);
  EXPECT_EQ(power.daily_spin_ups, 20U);
  EXPECT_THAT(power.no_wake_programs, ElementsAre("updatedb"));
  EXPECT_THAT(power.up, ElementsAre("shelf", "up", "{name}"));
  EXPECT_THAT(power.down, ElementsAre("shelf", "down"));
  EXPECT_THAT(power.state, ElementsAre("probe"));
}

TEST(Config, ReadsDomainsDisksAndTheModel) {
  const Config config = Must(ParseSample(kEveryKey));
  EXPECT_EQ(config.domains.at(1).max_spinning, 6U);
  EXPECT_EQ(config.domains.at(1).max_starting, 1U);
  EXPECT_EQ(config.domains.at(1).max_shards, 2U);
  EXPECT_EQ(config.disks.at(0).name, "left");
  EXPECT_EQ(config.disks.at(0).capacity, 4'000'000'000'000U);
  EXPECT_THAT(config.disks.at(0).domains, ElementsAre(1));
  EXPECT_EQ(config.disks.at(0).method, PowerMethod::kScsiStop);
  EXPECT_EQ(config.disks.at(1).name, "d2");
  EXPECT_EQ(config.disks.at(1).method, std::nullopt);
  EXPECT_EQ(config.model.standby_watts, 1);
  EXPECT_EQ(config.model.active_watts, 2.5);
  EXPECT_EQ(config.model.spin_up_watts, 3);
  EXPECT_EQ(config.model.disk_speed, 100'000'000U);
  EXPECT_EQ(config.model.link_speed, 1'000'000'000U);
}

TEST(Config, EachMethodReadsBackFromItsName) {
  for (int i = 0; i <= static_cast<int>(PowerMethod::kNone); ++i) {
    const auto method = static_cast<PowerMethod>(i);
    const std::string power =
        fmt::format("[power]\nmethod='{}'\nup='a'\ndown='b'", ToString(method));
    EXPECT_EQ(Must(ParseSample(SampleText(2, power))).power.method, method);
  }
}

TEST(Config, PathsAreAbsoluteAndNormal) {
  const Config config =
      Must(ParseSample(WithPaths("'cache/'", "//mnt/./é 1//", "../../../x/y/..")));
  EXPECT_EQ(config.pool.cache.at(0).string(), "/etc/cache");
  EXPECT_EQ(config.disks.at(0).path.string(), "/mnt/é 1");
  EXPECT_EQ(config.disks.at(1).path.string(), "/x");
  const Config relative = Must(ParseConfig(WithPaths("'c'", "a", "b"), "pool.toml"));
  EXPECT_EQ(relative.disks.at(0).path, boost::filesystem::current_path() / "a");
  EXPECT_EQ(NormalPath("/.").string(), "/");
}

TEST(Config, DirectoriesMustBeApart) {
  EXPECT_TRUE(ParseSample(WithPaths("'/mnt/d'", "/mnt/d1", "/mnt/d10")));
  EXPECT_TRUE(Refused(WithPaths("'/c'", "/a", "/a/"),
                      R"(:6: disk.path: disk d2 at "/a" is the same as disk d1 at "/a" (line 4))"));
  EXPECT_TRUE(Refused(WithPaths("'/a.b'", "/a/b", "/a"), R"(d1 at "/a/b" is inside disk d2)"));
  EXPECT_TRUE(
      Refused(WithPaths("'/a/c'", "/a", "/b"), R"(:2: pool.cache: cache directory "/a/c")"));
  EXPECT_TRUE(Refused(WithPaths("'/'", "/a", "/b"), "is inside cache directory"));
  EXPECT_TRUE(Refused(WithPaths("['/c', '/c/.']", "/a", "/b"), "is the same as cache directory"));
}

TEST(Config, MountPointMustBeApart) {
  const Config config = Must(ParseSample(SampleText(2)));
  EXPECT_TRUE(CheckMountPoint(config, "/mnt/10"));
  EXPECT_TRUE(FailsWith(CheckMountPoint(config, "/mnt/"), Code::kInvalid, "disk d1 at"));
  EXPECT_TRUE(FailsWith(CheckMountPoint(config, "/mnt/2/x"), Code::kInvalid, "inside disk d2"));
  EXPECT_TRUE(FailsWith(CheckMountPoint(config, "/ssd"), Code::kInvalid, "cache directory"));
}

TEST(Config, ErrorsNameFileLineKeyAndCure) {
  const std::pair<const char*, const char*> cases[] = {
      {"partiy = 1", R"(/etc/pool.toml:3: unknown key "partiy" in [pool]; did you mean "parity"?)"},
      {"Cache-Size = '1GB'", R"(did you mean "cache_size"?)"},
      {"colour = 1", "the keys are cache, cache_size,"},
      {"idle = '1m'", "move it under [power]"},
      {"[powre]", R"(:3: unknown table "powre"; did you mean [power]?)"},
      {"[[power]]", "write [power] on a line of its own"},
      {"[domain]", "start each domain with [[domain]]"},
      {"cache_size = 200", R"(:3: pool.cache_size: "200" has no unit; write a size such as)"},
      {"flush_after = 1.5", R"(:3: pool.flush_after: "1.5" has no unit)"},
      {"flush_after = 6h", ":3: `flush_after = 6h` is not TOML"},
      {"flush_after = \u201c6h\u201d", "use straight quotes"},
      {"cache = '/other'", "give each key once"},
      {"max_wait = '0s'", "pool.max_wait: must be above zero"},
      {"data = '4'", ":3: pool.data: must be a whole number from 1 to 255, without quotes"},
      {"data = 0", "pool.data: must be"},
      {"data = 1.5", "pool.data: must be"},
      {"parity = true", "pool.parity: must be"},
      {"parity = -1", "pool.parity: must be"},
      {"[power]\nmethod = 'sata'", R"(:4: power.method: "sata" is unknown)"},
      {"[power]\nmethod = 'command'\nup = 'a'", ":3: power.down: is missing"},
      {"[power]\nup = 'shelf up'", "runs without a shell"},
      {"[power]\nup = ['shelf', 1]", "power.up: must be text"},
      {"[power]\nup = [\"a\\u0000\"]", "zero byte"},
      {"[power]\nmax_spinning = 0", "power.max_spinning: must be"},
      {"[power]\nbackground_share = nan", "from 0 to 1"},
      {"[model]\ndisk_speed = '0MB/s'", "above zero"},
      {"[[domain]]", ":3: domain.name: is missing"},
      {"[[domain]]\nname='a'\n[[domain]]\nname='a'",
       R"(:6: domain.name: "a" is the name at line 4)"},
      {"[[disk]]", ":3: disk.path: is missing"},
      {"[[disk]]\npath = ''", ":4: disk.path: is empty"},
      {"[[disk]]\npath = '~/d'", "write the path in full"},
      {"[[disk]]\npath = '/d '", "remove the space"},
      {"[[disk]]\npath = '/d'\nname = 'd2'", R"("d2" is the name at line 5)"},
      {"[[disk]]\npath = '/d'\nname = \"\\u001b\"", "must be printable"},
      {"[[domain]]\nname='shelf'\n[[disk]]\npath='/d'\ndomains='shefl'", R"(mean "shelf"?)"},
  };
  for (const auto& [text, message] : cases)
    EXPECT_TRUE(Refused(SampleText(2, text), message)) << text;
  EXPECT_TRUE(Refused("", ":1: pool.cache: is missing"));
  EXPECT_TRUE(Refused(SampleText(0), "there is no disk"));
}

TEST(Config, BothSidesOfEachLimit) {
  EXPECT_TRUE(ParseSample(SampleText(2, "cache_size = '8MiB'")));
  EXPECT_TRUE(Refused(SampleText(2, "cache_size = '8388607B'"), "at least 8.0 MiB"));
  EXPECT_TRUE(ParseSample(SampleText(3, "data = 253\nparity = 2")));
  EXPECT_TRUE(Refused(SampleText(3, "data = 254\nparity = 2"), "more than 255"));
  EXPECT_TRUE(Refused(SampleText(2, "parity = 2"), "needs at least 3 disks"));
  EXPECT_TRUE(ParseSample(SampleText(6, "parity = 2\ngroup_size = 3")));
  EXPECT_TRUE(Refused(SampleText(6, "parity = 2\ngroup_size = 2"), ":4: pool.group_size"));
  EXPECT_TRUE(ParseSample(SampleText(1, "parity = 0")));
  EXPECT_TRUE(Refused(SampleText(1), "add disks, or set parity = 0"));
}

TEST(Config, DeepNestingIsAnErrorAndNoCrash) {
  std::string key = "a";
  for (int i = 0; i < 200'000; ++i) key += ".a";
  EXPECT_TRUE(Refused(key + " = 1", ":1: "));
  EXPECT_TRUE(Refused("a = " + std::string(200'000, '['), ":1: "));
}

TEST(Config, ReadsTextAsEditorsSaveIt) {
  const std::string clean = WithPaths("'/ssd'", "/mnt/é", "/mnt/\U0001F4BE");
  const std::u16string_view wide =
      u"\ufeff[pool]\ncache = '/ssd'\n[[disk]]\npath = '/mnt/é'\n[[disk]]\npath = "
      u"'/mnt/\U0001F4BE'\n";
  std::string little;
  std::string big;
  for (const char16_t unit : wide) {
    little += {static_cast<char>(unit), static_cast<char>(unit >> 8)};
    big += {static_cast<char>(unit >> 8), static_cast<char>(unit)};
  }
  std::string crlf;
  std::string cr;
  for (const char c : clean) {
    crlf += c == '\n' ? "\r\n" : std::string(1, c);
    cr += c == '\n' ? '\r' : c;
  }
  for (const std::string& saved :
       {"\xef\xbb\xbf" + clean, little, big, little.substr(2), big.substr(2), cr}) {
    EXPECT_EQ(Must(ParseSample(saved)).text, clean);
  }
  EXPECT_EQ(Must(ParseSample(crlf)).disks.at(0).path, "/mnt/é");
  EXPECT_TRUE(Refused(WithPaths("'/ssd'", "/mnt/\xe9", "/b"), ":4: this line is not UTF-8"));
  EXPECT_TRUE(Refused(little + "x", "is not UTF-16LE"));
}

TEST(Config, LoadsAFileUpToTheLimit) {
  const ScratchDirectory scratch;
  Env& env = Env::Posix();
  const Path file = scratch.path() / "pool.toml";
  EXPECT_TRUE(FailsWith(LoadConfig(env, file), Code::kInvalid, "no such configuration file"));
  EXPECT_TRUE(FailsWith(LoadConfig(env, scratch.path()), Code::kInvalid, "is a directory"));
  Must(ReplaceFile(env, file, WithPaths("'cache'", "a", "b")));
  EXPECT_EQ(Must(LoadConfig(env, file)).disks.at(1).path, NormalPath(scratch.path() / "b"));
  Must(Must(env.Open(file, OpenMode::kReadWrite))->Truncate(kMaxConfigBytes));
  EXPECT_TRUE(FailsWith(LoadConfig(env, file), Code::kInvalid, "pool.toml:7: "));
  Must(Must(env.Open(file, OpenMode::kReadWrite))->Truncate(kMaxConfigBytes + 1));
  EXPECT_TRUE(FailsWith(LoadConfig(env, file), Code::kInvalid, "larger than the 16 MiB"));
}

TEST(Config, DefaultPathComesFromTheEnvironment) {
  setenv("ARCHIVEFS_CONFIG", "/home/pool.toml", 1);
  EXPECT_EQ(DefaultConfigPath(), "/home/pool.toml");
  unsetenv("ARCHIVEFS_CONFIG");
  EXPECT_EQ(DefaultConfigPath(), "/etc/archivefs/pool.toml");
}

}  // namespace
}  // namespace archivefs
