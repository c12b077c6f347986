#include "config/toml_editor.h"

#include <fmt/format.h>

#include <algorithm>
#include <tuple>

#include "base/check.h"

namespace archivefs {
namespace {

size_t LastLineOf(const toml::table& table) {
  size_t last = table.source().begin.line;
  for (const auto& [key, node] : table) last = std::max<size_t>(last, node.source().end.line);
  return last;
}

}  // namespace

std::string TomlString(std::string_view text) {
  std::string quoted = "\"";
  for (const char c : text) {
    const auto byte = static_cast<unsigned char>(c);
    if (c == '"' || c == '\\') quoted += '\\';
    quoted += byte < 0x20 || byte == 0x7f ? fmt::format("\\u{:04X}", byte) : std::string(1, c);
  }
  return quoted + '"';
}

TomlEditor::TomlEditor(std::string_view text)
    : text_(text), newline_(text.find("\r\n") == std::string_view::npos ? "\n" : "\r\n") {
  if (!text_.ends_with('\n')) text_ += newline_;
  for (size_t at = 0; at < text_.size(); at = text_.find('\n', at) + 1) line_starts_.push_back(at);
}

size_t TomlEditor::LineStart(size_t line) const {
  return line <= line_starts_.size() ? line_starts_[line - 1] : text_.size();
}

size_t TomlEditor::Offset(toml::source_position position) const {
  size_t at = LineStart(position.line);
  // Columns count characters, not bytes.
  for (size_t column = 1; column < position.column && at < text_.size(); ++column) {
    ++at;
    while ((static_cast<unsigned char>(text_[at]) & 0xc0) == 0x80) ++at;
  }
  return at;
}

size_t TomlEditor::EndOfTable(const toml::table& table) const {
  return table.is_inline() ? Offset(table.source().end) : LineStart(LastLineOf(table) + 1);
}

bool TomlEditor::IsBlank(size_t line) const {
  return line >= 1 && text_.find_first_not_of(" \t\r\n", LineStart(line)) >= LineStart(line + 1);
}

void TomlEditor::Replace(const toml::node& node, std::string_view value) {
  splices_.push_back({Offset(node.source().begin), Offset(node.source().end), std::string(value)});
}

void TomlEditor::AddKey(const toml::table& table, std::string_view sibling, std::string_view key,
                        std::string_view value) {
  const auto entry = table.find(sibling);
  CHECK(entry != table.end());
  const toml::source_position end = entry->second.source().end;
  if (table.is_inline()) {
    splices_.push_back({Offset(end), Offset(end), fmt::format(", {} = {}", key, value)});
    return;
  }
  // What comes before the sibling is its indentation, and the table's name if its key is dotted.
  const toml::source_position begin = entry->first.source().begin;
  const std::string lead =
      text_.substr(LineStart(begin.line), Offset(begin) - LineStart(begin.line));
  const size_t at = LineStart(end.line + 1);
  splices_.push_back({at, at, fmt::format("{}{} = {}{}", lead, key, value, newline_)});
}

void TomlEditor::AddTable(const toml::array& tables, std::string_view name,
                          const std::vector<std::string>& entries) {
  const toml::table& last = *tables.back().as_table();
  const size_t at = EndOfTable(last);
  splices_.push_back({at, at,
                      last.is_inline() ? fmt::format(", {{ {} }}", fmt::join(entries, ", "))
                                       : fmt::format("{0}[[{1}]]{0}{2}{0}", newline_, name,
                                                     fmt::join(entries, newline_))});
}

void TomlEditor::RemoveTable(const toml::table& table) {
  if (!table.is_inline()) {
    const size_t first = table.source().begin.line;
    const bool takes_gap = IsBlank(first - 1) && IsBlank(LastLineOf(table) + 1);
    splices_.push_back({LineStart(takes_gap ? first - 1 : first), EndOfTable(table), ""});
    return;
  }
  const size_t end = EndOfTable(table);
  splices_.push_back({Offset(table.source().begin), end, ""});
  size_t next = text_.find_first_not_of(" \t\r\n", end);
  while (text_[next] == '#') next = text_.find_first_not_of(" \t\r\n", text_.find('\n', next));
  if (text_[next] == ',') splices_.push_back({next, next + 1, ""});
}

std::string TomlEditor::Text() const {
  std::vector<Splice> splices = splices_;
  std::stable_sort(splices.begin(), splices.end(), [](const Splice& a, const Splice& b) {
    return std::tie(a.begin, a.end) < std::tie(b.begin, b.end);
  });
  std::string text;
  size_t copied = 0;
  for (const Splice& splice : splices) {
    CHECK(splice.begin >= copied);
    text.append(text_, copied, splice.begin - copied).append(splice.text);
    copied = splice.end;
  }
  return text.append(text_, copied);
}

}  // namespace archivefs
