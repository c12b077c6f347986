#include <map>
#include <set>
#include <sstream>

#include "config/keys.h"
#include "sample.h"
#include "support/result_matchers.h"

namespace archivefs {
namespace {

using KeysByTable = std::map<std::string, std::set<std::string>>;

std::string ManualPage() {
  return Must(
      ReadFile(Env::Posix(), SOURCE_DIR "/docs/reference/configuration.md", kMaxConfigBytes));
}

// Each row that starts "| `key` |" under a heading such as "## `[pool]`".
KeysByTable KeysInManual() {
  KeysByTable keys;
  std::istringstream page(ManualPage());
  std::string table;
  for (std::string line; std::getline(page, line);) {
    if (line.starts_with("## `[")) {
      const size_t start = line.rfind('[') + 1;
      table = line.substr(start, line.find(']') - start);
    } else if (line.starts_with("##")) {
      table.clear();
    } else if (!table.empty() && line.starts_with("| `")) {
      keys[table].insert(line.substr(3, line.find('`', 3) - 3));
    }
  }
  return keys;
}

TEST(Manual, ListsExactlyTheKeysThatTheParserTakes) {
  KeysByTable known;
  for (const TableKeys& table : ConfigKeys()) {
    for (const std::string_view key : table.keys) known[std::string(table.table)].emplace(key);
  }
  EXPECT_EQ(KeysInManual(), known);
}

// No key takes a date, so one that accepts it is not being read.
TEST(Manual, EveryKeyIsRead) {
  for (const auto& [table, keys] : KeysInManual()) {
    for (const std::string& key : keys) {
      std::map<std::string, std::map<std::string, std::string>> values = {
          {"pool", {{"cache", "'/ssd'"}, {"parity", "0"}}},
          {"domain", {{"name", "'shelf'"}}},
          {"disk", {{"path", "'/mnt'"}}}};
      values[table][key] = "2000-01-01";
      std::string text;
      for (const auto& [name, entries] : values) {
        text += name == "disk" || name == "domain" ? "[[" + name + "]]\n" : "[" + name + "]\n";
        for (const auto& entry : entries) text += entry.first + " = " + entry.second + "\n";
      }
      EXPECT_TRUE(
          FailsWith(ParseSample(text), Code::kInvalid, fmt::format("{}.{}: must be", table, key)));
    }
  }
}

TEST(Manual, TheExampleIsAConfiguration) {
  const std::string page = ManualPage();
  const size_t start = page.find('\n', page.find("```toml"));
  EXPECT_EQ(ShapeOf(Must(ParseSample(page.substr(start, page.find("```", start) - start)))),
            "2+1 in 3");
}

}  // namespace
}  // namespace archivefs
