#include "archivectl/output.h"

#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <cstdlib>

#include "base/text.h"

namespace archivefs {
namespace {

bool UsesColour() {
  const char* refusal = std::getenv("NO_COLOR");
  return OutputIsSmartTerminal() && (refusal == nullptr || *refusal == 0);
}

// In characters, not in bytes of UTF-8.
size_t CellWidth(std::string_view text) {
  return static_cast<size_t>(
      std::ranges::count_if(text, [](char c) { return (c & 0xc0) != 0x80; }));
}

}  // namespace

bool OutputIsTerminal() { return isatty(STDOUT_FILENO) != 0; }

bool OutputIsSmartTerminal() {
  const char* terminal = std::getenv("TERM");
  return OutputIsTerminal() && (terminal == nullptr || std::string_view(terminal) != "dumb");
}

void PrintLine(std::string_view text, Tone tone) {
  std::string line = EscapeControls(text);
  if (tone != Tone::kPlain && UsesColour()) {
    const int colour = tone == Tone::kGood ? 32 : tone == Tone::kWarning ? 33 : 31;
    line = fmt::format("\x1b[1;{}m{}\x1b[0m", colour, line);
  }
  std::puts(line.c_str());
}

void TextTable::Add(std::vector<std::string> cells, Tone tone) {
  rows_.emplace_back(std::move(cells), tone);
}

void TextTable::Print() const {
  std::vector<size_t> widths;
  for (const auto& [cells, tone] : rows_) {
    widths.resize(std::max(widths.size(), cells.size()));
    for (size_t i = 0; i < cells.size(); ++i) widths[i] = std::max(widths[i], CellWidth(cells[i]));
  }
  for (const auto& [cells, tone] : rows_) {
    std::string line;
    for (size_t i = 0; i < cells.size(); ++i) {
      line += cells[i] + std::string(widths[i] - CellWidth(cells[i]) + 2, ' ');
    }
    line.erase(line.find_last_not_of(' ') + 1);
    PrintLine(line, tone);
  }
}

std::string TextAt(const Json& object, const char* key) {
  return object.at(key).get<std::string>();
}

std::string SizeAt(const Json& object, const char* key) {
  return FormatBytes(NumberAt(object, key));
}

uint64_t NumberAt(const Json& object, const char* key) { return object.at(key).get<uint64_t>(); }

std::string Counted(uint64_t count, std::string_view noun) {
  return fmt::format("{} {}{}", count, noun, count == 1 ? "" : noun.ends_with('s') ? "es" : "s");
}

std::string NameList(const Json& names) {
  constexpr size_t kMostNames = 24;
  std::string text;
  for (size_t i = 0; i < std::min(names.size(), kMostNames); ++i) {
    text += (i == 0 ? "" : " ") + names.at(i).get<std::string>();
  }
  if (names.size() > kMostNames) text += fmt::format(" and {} more", names.size() - kMostNames);
  return text;
}

}  // namespace archivefs
