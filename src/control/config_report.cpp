#include "control/config_report.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "base/text.h"

namespace archivefs {
namespace {

constexpr size_t kMostKeysInNotice = 5;

std::string ListKeys(const std::vector<ConfigChange>& changes) {
  std::vector<std::string> keys;
  for (const ConfigChange& change : changes) {
    if (keys.size() < kMostKeysInNotice) keys.push_back(change.key);
  }
  if (keys.size() < changes.size()) {
    keys.push_back(fmt::format("and {} more", changes.size() - keys.size()));
  }
  return fmt::format("{}", fmt::join(keys, ", "));
}

}  // namespace

std::string CureFor(const ConfigChange& change) {
  if (change.verbs.empty()) return "remount the pool (unmount it, and mount it again)";
  std::vector<std::string> commands;
  for (const CommandLine& verb : change.verbs) {
    std::string& command = commands.emplace_back("archivectl");
    for (const std::string& word : verb) command += " " + ShellWord(word);
  }
  return fmt::format("{}", fmt::join(commands, " && "));
}

Json ChangesToJson(const std::vector<ConfigChange>& changes, bool pending) {
  Json list = Json::array();
  for (const ConfigChange& change : changes) {
    const bool has_cure = pending || !change.verbs.empty();
    list.push_back({{"key", Printable(change.key)},
                    {"old", change.before},
                    {"new", change.after},
                    {"cure", has_cure ? Json(EscapeControls(CureFor(change))) : Json()}});
  }
  return list;
}

ConfigDifferences FindConfigDifferences(Pool& pool) {
  const std::string file = pool.config()->file.string();
  const Result<MergedConfig> compared = pool.reloader().Compare();
  const MergedConfig merged = compared.value_or(MergedConfig());
  ConfigDifferences found;
  if (!compared) {
    found.notices.push_back({Health::kOk,
                             "the daemon keeps its settings, since the file cannot be applied: " +
                                 compared.error().message,
                             "correct the file, and run `archivectl reload`"});
  }
  if (!merged.applied.empty()) {
    found.notices.push_back(
        {Health::kOk,
         fmt::format("{} differs from the running daemon in {}", file, ListKeys(merged.applied)),
         "archivectl reload"});
  }
  for (const ConfigChange& change : merged.pending) {
    found.notices.push_back({Health::kOk,
                             fmt::format("{} is {} in the file, and {} in the running daemon",
                                         change.key, change.after, change.before),
                             CureFor(change)});
  }
  found.json = {{"file", Printable(file)},
                {"in_force", found.notices.empty()},
                {"error", compared ? Json() : Json(EscapeControls(compared.error().message))},
                {"reloadable", ChangesToJson(merged.applied, false)},
                {"pending", ChangesToJson(merged.pending, true)}};
  return found;
}

}  // namespace archivefs
