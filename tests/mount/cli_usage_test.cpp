// archivectl's command line, its manual, and making a pool.
#include <set>
#include <sstream>

#include "fixture.h"

namespace archivefs {
namespace {

using testing::HasSubstr;

class CliUsageTest : public MountTest {
 protected:
  // Expects exit code 2 and no output but the message, which it returns.
  std::string Refusal(const std::vector<std::string>& arguments) const {
    const Exit exit = Ctl(arguments);
    EXPECT_EQ(exit.code, 2) << testing::PrintToString(arguments) << exit;
    EXPECT_EQ(exit.out, "");
    return exit.err;
  }

  std::string Listing() const { return MustShell("find . -printf '%p %s\\n' -type f | sort"); }

  // The verbs that `archivectl PARENT --help` lists, with those below them.
  std::set<std::string> VerbsInHelp(const std::string& parent = "") const {
    std::istringstream words(MustShell(
        "archivectl " + parent + "--help | sed -n '/^Verbs:/,/^$/s/^  \\([a-z]*\\).*/\\1/p'"));
    std::set<std::string> verbs;
    for (std::string word; words >> word;) {
      std::set<std::string> below = VerbsInHelp(parent + word + " ");
      if (below.empty()) verbs.insert(parent + word);
      verbs.merge(below);
    }
    return verbs;
  }

  std::string OptionsIn(const std::string& command) const {
    return MustShell(command +
                     " | { grep -oE -- '--[a-z][a-z-]*' || true; } | sort -u |"
                     " sed -E '/^--(config|json|help)$/d'");
  }
};

TEST_F(CliUsageTest, HelpAndTheManualListTheSameVerbsAndOptions) {
  const std::string manual = "'" SOURCE_DIR "/docs/reference/commands.md'";
  std::string verbs;
  for (const std::string& verb : VerbsInHelp()) {
    verbs += verb + "\n";
    // A verb's section starts with its synopsis.
    EXPECT_EQ(OptionsIn("archivectl " + verb + " --help"),
              OptionsIn(fmt::format("grep -m1 -A2 -x '### {}' {} | tail -1", verb, manual)))
        << verb;
  }
  EXPECT_THAT(verbs, HasSubstr("disk add\n"));
  EXPECT_EQ(verbs, MustShell("sed -n 's/^### //p' " + manual + " | LC_ALL=C sort"));
  EXPECT_EQ(OptionsIn("archivectl --help | grep '^  -'"), OptionsIn("grep '^| `-' " + manual));
}

TEST_F(CliUsageTest, VersionGivesTheFormat) {
  EXPECT_EQ(MustCtl({"--version"}), "archivectl " ARCHIVEFS_VERSION " (format 1)\n");
}

TEST_F(CliUsageTest, WrongUsageSaysWhatIsWrong) {
  Init();
  const std::vector<std::pair<std::vector<std::string>, std::string>> cases = {
      {{}, "a verb is needed"},
      {{"statsu"}, "did you mean \"status\"?"},
      {{"disk"}, "`archivectl disk --help`"},
      {{"disk", "replace", "d1"}, "PATH is required"},
      {{"disk", "retire", "d1", "--", "d2"}, "\"d2\" is one argument too many"},
      {{"disk", "retire", "d9"}, "d9"},
      {{"flush", "status"}, "`archivectl flush --help`"},
      {{"status", "--colour"}, "--colour"},
      {{"where"}, "PATH is required"},
      {{"where", "absent"}, "/absent: No such file or directory"},
      {{"scrub", "--all", "--percent", "5"}, "either"},
      {{"scrub", "--percent", "0"}, "above 0"},
      {{"scrub", "--percent", "100.5"}, "up to 100"},
      {{"scrub", "--percent", "nan"}, "\"nan\""},
      {{"scrub", "--for", "10"}, "--for"},
      {{"init", "--cache", "somewhere"}, "give both"},
      {{"init", "d1", "d2"}, "give both"},
      {{"-c", "absent.toml", "status"}, "absent.toml"},
  };
  for (const auto& [arguments, expected] : cases)
    EXPECT_THAT(Refusal(arguments), HasSubstr(expected));
  MustCtl({"scrub", "--percent", "100", "--for", "1h"});
}

TEST_F(CliUsageTest, CommonOptionsGoOnEitherSideOfTheVerb) {
  Init();
  MustShell("mv pool.toml other.toml");
  for (const char* words : {"-c other.toml --json plan", "plan --json -c other.toml",
                            "--json plan --config=other.toml"}) {
    EXPECT_EQ(nlohmann::json::parse(MustShell(std::string("archivectl ") + words))["parity"], 2);
  }
}

TEST_F(CliUsageTest, AnErrorIsJsonTooWhenAskedFor) {
  EXPECT_EQ(CtlJson({"dance"}, 2)["error"]["code"], "invalid");
  Configure();
  const nlohmann::json error = CtlJson({"status"}, 1)["error"];
  EXPECT_EQ(error["code"], "not_found");
  EXPECT_THAT(error["message"], HasSubstr("archivectl init"));
}

TEST_F(CliUsageTest, OutputThatCannotBeWrittenIsAFailure) {
  Configure();
  EXPECT_EQ(Shell("archivectl plan > /dev/full").code, 1);
}

TEST_F(CliUsageTest, AWrongConfigurationNamesFileLineKeyAndCure) {
  Configure({.pool_toml = "flush_afer = '1h'"});
  for (const char* command : {"archivectl plan", "archivectl status", "archivefs pool.toml mnt"}) {
    const Exit exit = Shell(command);
    EXPECT_EQ(exit.code, 2) << command;
    EXPECT_THAT(exit.err, HasSubstr("pool.toml:6: "));
    EXPECT_THAT(exit.err, HasSubstr("flush_afer"));
    EXPECT_THAT(exit.err, HasSubstr("flush_after"));
  }
}

TEST_F(CliUsageTest, AShapeThatTheLimitsCannotHoldIsRefused) {
  Configure({.max_spinning = 5});
  const std::string before = Listing();
  EXPECT_THAT(Refusal({"plan"}), HasSubstr("max_spinning"));
  EXPECT_THAT(Refusal({"init"}), HasSubstr("max_spinning"));
  EXPECT_EQ(Listing(), before);
}

TEST_F(CliUsageTest, PlanShowsTheGroupsAndTouchesNothing) {
  Configure({.disks = 12, .witness = true, .max_spinning = 6});
  const std::string before = Listing();
  const nlohmann::json plan = CtlJson({"plan"});
  EXPECT_NEAR(plan["usable_bytes"].get<double>(), 8.0 * kGiB, 0.4 * kGiB);
  ASSERT_EQ(plan["groups"].size(), 2);
  EXPECT_EQ(plan["groups"][1]["id"], 1);
  EXPECT_EQ(plan["groups"][1]["class"], plan["groups"][0]["class"]);
  EXPECT_EQ(plan["groups"][1]["disks"].size(), 6);
  EXPECT_THAT(MustCtl({"plan"}), HasSubstr("4 data + 2 parity, on 12 disks in 2 groups"));
  EXPECT_EQ(Listing(), before);
}

TEST_F(CliUsageTest, InitWritesTheConfigurationAndLeavesOtherFilesAlone) {
  MustShell("mkdir a 'b b' '[c,d]'; echo mine > a/old");
  const std::string said = MustCtl({"init", "--cache", "ssd1", "a", "--cache", "ssd2", "b b",
                                    "[c,d]", "-c", "etc/new/pool.toml"});
  EXPECT_THAT(said, HasSubstr("2 data + 1 parity"));
  EXPECT_THAT(said, HasSubstr("Usable"));
  const nlohmann::json status = CtlJson({"status", "-c", "etc/new/pool.toml"});
  EXPECT_EQ(status["cache"]["directories"].size(), 2);
  EXPECT_EQ(status["disks"][2]["path"], (root() / "[c,d]").string());
  EXPECT_EQ(ReadWholeFile(root() / "a/old"), "mine\n");
}

TEST_F(CliUsageTest, InitRefusesWhatIsInUseAndLeavesNothingBehind) {
  Init();
  MustShell("mkdir a b ssd");
  const std::string before = Listing();
  const auto refusal = [&](std::vector<std::string> arguments) {
    arguments.insert(arguments.begin(), {"-c", "etc/new/pool.toml", "init", "--cache"});
    return Refusal(arguments);
  };
  EXPECT_THAT(Refusal({"init"}), HasSubstr("already"));
  EXPECT_THAT(Refusal({"init", "--cache", "ssd", "a", "b"}), HasSubstr("pool.toml exists already"));
  EXPECT_THAT(refusal({"cache1", "a", "b"}), HasSubstr("already"));
  EXPECT_THAT(refusal({"ssd", "a", "d2"}), HasSubstr("already"));
  EXPECT_THAT(refusal({"ssd", "a", "absent"}), HasSubstr("does not exist"));
  refusal({"ssd", "a", "a"});
  EXPECT_EQ(Listing(), before);
  MustCtl({"-c", "etc/new/pool.toml", "init", "--cache", "ssd", "a", "b"});
}

}  // namespace
}  // namespace archivefs
