#include <pwd.h>

#include <array>
#include <map>

#include "archivectl/command.h"
#include "archivectl/output.h"
#include "base/text.h"

namespace archivefs {
namespace {

std::string UserName(uid_t uid) {
  passwd entry{};
  passwd* found = nullptr;
  std::array<char, 4096> strings{};
  getpwuid_r(uid, &entry, strings.data(), strings.size(), &found);
  return found != nullptr ? Printable(found->pw_name) : std::to_string(uid);
}

// Names are looked up here, since a directory service could keep the daemon waiting.
Result<Json> RunWakes(const Invocation& invocation) {
  Json result = TRY(invocation.Call({.verb = "wakes"}));
  std::map<uid_t, std::string> names;
  for (Json& wake : result.at("wakes")) {
    wake["user"] = nullptr;
    if (wake.at("uid").is_null()) continue;
    const auto [name, is_new] = names.try_emplace(wake.at("uid").get<uid_t>());
    if (is_new) name->second = UserName(name->first);
    wake["user"] = name->second;
  }
  return result;
}

void PrintWakes(const Json& result) {
  if (result.at("wakes").empty()) {
    Say("No disk has been woken.");
    return;
  }
  TextTable table;
  table.Add({"TIME", "DISKS", "REASON", "PROCESS", "USER", "PATH"});
  for (const Json& wake : result.at("wakes")) {
    const auto field = [&](const char* key) {
      return wake.at(key).is_null() ? "-" : TextAt(wake, key);
    };
    std::string process = field("process");
    if (!wake.at("pid").is_null()) process += fmt::format("[{}]", NumberAt(wake, "pid"));
    table.Add({FormatTime({wake.at("time").get<int64_t>()}), NameList(wake.at("disks")),
               field("reason"), process, field("user"), field("path")});
  }
  table.Print();
}

}  // namespace

Command WakesCommand() {
  return {.syntax = {"wakes", "List the recent wake-ups, and who caused each", {}},
          .run = RunWakes,
          .print = PrintWakes};
}

}  // namespace archivefs
