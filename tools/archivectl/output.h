// Text for people, on standard output.
#pragma once

#include <fmt/core.h>

#include <cstdint>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "control/json.h"

namespace archivefs {

enum class Tone { kPlain, kGood, kWarning, kBad };

bool OutputIsTerminal();
bool OutputIsSmartTerminal();  // One that takes escape sequences.

// Control characters are escaped, so `text` may come from anywhere. There is colour only on a
// terminal, and not if NO_COLOR is set.
void PrintLine(std::string_view text, Tone tone = Tone::kPlain);

template <typename... Args>
void Say(fmt::format_string<Args...> format, Args&&... args) {
  PrintLine(fmt::format(format, std::forward<Args>(args)...));
}

// Rows with their columns aligned.
class TextTable {
 public:
  void Add(std::vector<std::string> cells, Tone tone = Tone::kPlain);
  void Print() const;

 private:
  std::vector<std::pair<std::vector<std::string>, Tone>> rows_;
};

// Fields of a result, as text.
std::string TextAt(const Json& object, const char* key);
std::string SizeAt(const Json& object, const char* key);
uint64_t NumberAt(const Json& object, const char* key);

std::string Counted(uint64_t count, std::string_view noun);  // "1 disk", "2 disks"

// "d1 d2 d3". A long list is cut short, and says how many it leaves out.
std::string NameList(const Json& names);

}  // namespace archivefs
