#include "spinmgr/device/smartd_conf.h"

#include <boost/algorithm/string/trim.hpp>
#include <sstream>
#include <utility>

namespace archivefs {
namespace {

// Returns the lines without their comments, and with each line that ends in a backslash joined to
// the next.
std::vector<std::string> LogicalLines(const std::string& text) {
  std::vector<std::string> lines(1);
  std::istringstream input(text);
  for (std::string line; std::getline(input, line);) {
    line = boost::trim_copy(line.substr(0, line.find('#')));
    const bool continued = line.ends_with('\\');
    if (continued) line.back() = ' ';
    lines.back() += line;
    if (!continued) lines.emplace_back();
  }
  return lines;
}

}  // namespace

std::vector<SmartdEntry> ParseSmartdConf(const std::string& text) {
  std::vector<SmartdEntry> entries;
  bool wakes_by_default = true;
  for (const std::string& line : LogicalLines(text)) {
    std::istringstream words(line);
    std::string device;
    if (!(words >> device)) continue;
    bool wakes = device == "DEFAULT" || wakes_by_default;
    bool ignored = false;
    for (std::string word, last; words >> word; last = word) {
      if (last == "-n") wakes = !word.starts_with("standby") && !word.starts_with("idle");
      if (last == "-d" && word == "ignore") ignored = true;
    }
    if (device == "DEFAULT") {
      wakes_by_default = wakes;
      continue;
    }
    const bool scan = device == "DEVICESCAN";
    entries.push_back({scan ? "" : std::move(device), wakes && !ignored});
    if (scan) break;
  }
  return entries;
}

}  // namespace archivefs
