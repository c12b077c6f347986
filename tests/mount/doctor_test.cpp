// `archivectl doctor` on this machine's own tables. tests/spinmgr has each check on made-up ones.
#include <set>

#include "loop_device.h"

namespace archivefs {
namespace {

class DoctorVerbTest : public LoopTest {
 protected:
  // Leaves out what depends on the machine's other programs.
  std::set<std::string> Checks() const {
    const Exit exit = Ctl({"doctor", "--json"});
    const nlohmann::json findings = nlohmann::json::parse(exit.out).at("findings");
    EXPECT_EQ(exit.code, findings.empty() ? 0 : 3) << exit;
    std::set<std::string> checks;
    for (const nlohmann::json& finding : findings)
      checks.insert(finding.at("check").get<std::string>());
    for (const char* check : {"smartd", "udisks", "lazy-init"}) checks.erase(check);
    return checks;
  }
};

TEST_F(DoctorVerbTest, WorksBeforeInitAndWhileMounted) {
  for (const Path& point : {cache(1), cache(2), disk(1), disk(2)})
    AddDevice(point, "ext4", 64 * kMiB);
  Configure({.disks = 2,
             .data = 1,
             .parity = 1,
             .cache_directories = 2,
             .cache_size = "16MiB",
             .witness = true});
  EXPECT_THAT(Checks(), testing::IsEmpty());
  EXPECT_EQ(SpinUps(), 0U);

  MustShell(
      "mount -o remount,strictatime d2; sed -i s/command/emulated/ pool.toml; archivectl init");
  Mount();
  EXPECT_THAT(Checks(), testing::ElementsAre("atime", "no-power-control"));
  EXPECT_THAT(MustCtl({"doctor"}, 3), testing::ContainsRegex("Disks: d2\n *Cure: .*noatime"));
}

}  // namespace
}  // namespace archivefs
