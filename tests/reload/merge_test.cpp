// What a reload makes of the running configuration and an edited file.
#include <gmock/gmock.h>

#include <map>

#include "config/changes.h"
#include "config/keys.h"
#include "config/loader.h"
#include "support/result_matchers.h"

namespace archivefs {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

constexpr const char* kPoolTable =
    "[pool]\ncache = '/cache'\ndata = 1\nparity = 1\ngroup_size = 2\n";
constexpr const char* kShelf = "[[domain]]\nname = 'shelf'\npower_on = 'on'\npower_off = 'off'\n";

std::string Entry(const std::string& name, const std::string& more = "") {
  return fmt::format("[[disk]]\nname = '{0}'\npath = '/{0}'\n{1}\n", name, more);
}

Result<MergedConfig> Merge(const std::string& running, const std::string& file) {
  return MergeConfig(Must(ParseConfig(kPoolTable + running, "/p")),
                     Must(ParseConfig(kPoolTable + file, "/p")), {0, 1});
}

std::vector<std::string> Lines(const std::vector<ConfigChange>& changes) {
  std::vector<std::string> lines;
  lines.reserve(changes.size());
  for (const ConfigChange& change : changes) {
    lines.push_back(fmt::format("{}: {} -> {}", change.key, change.before, change.after));
  }
  return lines;
}

TEST(MergeTest, EveryKeyOfTheParserSaysHowItReloads) {
  std::vector<std::string> keys;
  for (const TableKeys& table : ConfigKeys()) {
    for (const std::string_view key : table.keys)
      keys.push_back(fmt::format("{}.{}", table.table, key));
  }
  EXPECT_THAT(KeysWithReloadRule(), testing::UnorderedElementsAreArray(keys));
}

// A rule that named the wrong member would leave its key's change unlisted.
TEST(MergeTest, AChangeOfAnyKeyIsListedUnderThatKey) {
  const std::map<std::string, std::string> kept = {
      {"pool.layout", "'tiered'"}, {"pool.cache", "'/cache'"}, {"power.mount", "'m'"},
      {"power.unmount", "'u'"},    {"domain.name", "'x'"},     {"domain.power_on", "'on'"},
      {"domain.power_off", "'f'"}, {"disk.path", "'/a'"},      {"pool.data", "1"},
      {"pool.parity", "1"},        {"pool.group_size", "3"}};
  const auto parse = [](const std::map<std::string, std::string>& values) {
    std::string text;
    for (const TableKeys& table : ConfigKeys()) {
      const bool repeats = table.table == "disk" || table.table == "domain";
      text += repeats ? fmt::format("[[{}]]\n", table.table) : fmt::format("[{}]\n", table.table);
      for (const std::string_view key : table.keys) {
        const auto value = values.find(fmt::format("{}.{}", table.table, key));
        if (value != values.end()) text += fmt::format("{} = {}\n", key, value->second);
      }
    }
    return ParseConfig(text + Entry("b") + Entry("c"), "/p");
  };
  const Config running = Must(parse(kept));
  for (const std::string& key : KeysWithReloadRule()) {
    if (key == "domain.name") continue;
    std::optional<Config> file;
    for (const char* value : {"2", "0.25", "false", "'3m'", "'3GB'", "'3GB/s'", "'capacity'",
                              "'rotated'", "'scsi'", "'x'", "'1:00-2:00'"}) {
      std::map<std::string, std::string> values = kept;
      values[key] = value;
      const Result<Config> parsed = parse(values);
      if (parsed && !file) file = *parsed;
    }
    ASSERT_TRUE(file) << "this test has no value for " << key;
    const MergedConfig merged = Must(MergeConfig(running, *file, {0, 1, 2}));
    ASSERT_EQ(merged.applied.size() + merged.pending.size(), 1U) << key;
    const std::string listed = (merged.applied.empty() ? merged.pending : merged.applied)[0].key;
    EXPECT_THAT(listed, testing::StartsWith(key.substr(0, key.find('.'))));
    EXPECT_THAT(listed, testing::EndsWith(key.substr(key.find('.'))));
  }
}

TEST(MergeTest, ValuesAreComparedByMeaningAndShownExactly) {
  const MergedConfig merged =
      Must(Merge("[power]\nidle = '600s'\nmax_reorder = '1h'\n" + Entry("a", "capacity = '4TB'") +
                     Entry("b", "capacity = '1GiB'"),
                 "[power]\nmax_reorder = '1h 1ms'\n" + Entry("a", "capacity = '4000000000001B'") +
                     Entry("b", "capacity = '1024MiB'")));
  EXPECT_THAT(Lines(merged.applied), ElementsAre("power.max_reorder: 1h -> 3600001ms",
                                                 "disk.a.capacity: 4TB -> 4000000000001B"));
}

TEST(MergeTest, SlotsAndDomainsKeepTheirIndexesWhenEntriesAreReordered) {
  const std::string x = "[[domain]]\nname = 'x'\nmax_spinning = 1\n";
  const std::string y = "[[domain]]\nname = 'y'\n";
  const MergedConfig merged =
      Must(Merge(x + y + Entry("a", "domains = 'x'") + Entry("b", "domains = ['x', 'y']"),
                 y + x + Entry("b", "domains = ['y', 'x']") + Entry("a", "domains = 'x'")));
  EXPECT_THAT(merged.applied, IsEmpty());
  EXPECT_THAT(merged.pending, IsEmpty());
  EXPECT_EQ(merged.config.disks[0].name, "a");
  EXPECT_THAT(merged.config.disks[0].domains, ElementsAre(0));
  EXPECT_EQ(merged.config.domains[0].max_spinning, 1U);
}

TEST(MergeTest, ADroppedDomainLosesItsLimits) {
  const MergedConfig merged = Must(
      Merge("[[domain]]\nname = 'x'\nmax_starting = 1\n" + Entry("a", "domains = 'x'") + Entry("b"),
            Entry("a") + Entry("b")));
  EXPECT_THAT(Lines(merged.applied),
              ElementsAre("domain.x.max_starting: 1 -> unset", R"(disk.a.domains: ["x"] -> [])"));
}

TEST(MergeTest, DisksStayInTheirEnclosuresUntilTheNextMount) {
  const std::string enclosed = kShelf + Entry("a", "domains = 'shelf'") + Entry("b");
  const std::string plain = Entry("a") + Entry("b");
  const MergedConfig dropped = Must(Merge(enclosed, "[power]\nmethod = 'none'\n" + plain));
  EXPECT_TRUE(dropped.config.domains[0].is_enclosure());
  EXPECT_THAT(dropped.config.disks[0].domains, ElementsAre(0));
  EXPECT_EQ(dropped.config.disks[0].method, PowerMethod::kAuto);
  EXPECT_THAT(Lines(dropped.pending), testing::Contains(R"(disk.a.domains: ["shelf"] -> [])"));

  const MergedConfig added = Must(Merge(plain, enclosed));
  EXPECT_THAT(added.config.disks[0].domains, IsEmpty());
  EXPECT_THAT(Lines(added.pending), ElementsAre(R"(disk.a.domains: [] -> ["shelf"])"));

  std::string rewired = enclosed;
  rewired.replace(rewired.find("'on'"), 4, "'up'");
  EXPECT_THAT(Lines(Must(Merge(enclosed, rewired)).applied),
              ElementsAre(R"(domain.shelf.power_on: ["on"] -> ["up"])"));
}

TEST(MergeTest, ARenamedEnclosureKeepsItsLimitsUntilTheNextMount) {
  const auto with_enclosure = [](const std::string& name) {
    const std::string inside = "domains = '" + name + "'";
    return "[[domain]]\nname = '" + name +
           "'\npower_on = 'on'\npower_off = 'off'\nmax_starting = 1\n" + Entry("a", inside) +
           Entry("b", inside);
  };
  const Config merged = Must(Merge(with_enclosure("old"), with_enclosure("new"))).config;
  ASSERT_THAT(merged.disks[0].domains, ElementsAre(0));
  EXPECT_EQ(merged.domains[0].max_starting, 1);
}

TEST(MergeTest, NewAndMovedDisksWaitAndAMissingOneIsRefused) {
  const std::string running = Entry("a") + Entry("b");
  const MergedConfig merged =
      Must(Merge(running, Entry("c") + Entry("a") + "[[disk]]\nname = 'b'\npath = '/new'"));
  EXPECT_EQ(merged.config.disks.size(), 2U);
  EXPECT_EQ(merged.config.disks[1].path, "/b");
  ASSERT_THAT(Lines(merged.pending),
              ElementsAre(R"(disk.b.path: "/b" -> "/new")", R"(disk.c.path: unset -> "/c")"));
  EXPECT_THAT(merged.pending[0].verbs, IsEmpty());
  EXPECT_THAT(merged.pending[1].verbs, ElementsAre(ElementsAre("disk", "add", "/c")));
  EXPECT_THAT(Must(Merge(running, running + Entry("c") + Entry("d"))).pending.at(0).verbs,
              ElementsAre(ElementsAre("disk", "add", "/c", "/d")));
  EXPECT_TRUE(FailsWith(Merge(running, Entry("a") + Entry("c")), Code::kInvalid, "disk retire b"));
}

}  // namespace
}  // namespace archivefs
