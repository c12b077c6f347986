// Changes parts of a TOML text, and leaves every other byte alone. For this folder only.
#pragma once

#include <toml++/toml.h>

#include <string>
#include <string_view>
#include <vector>

namespace archivefs {

// `text`, which is UTF-8, as a TOML string.
std::string TomlString(std::string_view text);

// Nodes are those of `text` as parsed, and values are TOML source. Changes must not overlap. A
// table may have a [heading], dotted keys or braces.
class TomlEditor {
 public:
  explicit TomlEditor(std::string_view text);

  void Replace(const toml::node& node, std::string_view value);

  // Puts a new key after `sibling`, which `table` has.
  void AddKey(const toml::table& table, std::string_view sibling, std::string_view key,
              std::string_view value);

  // Puts a table of these "key = value" entries after the others in `tables`.
  void AddTable(const toml::array& tables, std::string_view name,
                const std::vector<std::string>& entries);

  // Comments above and below the table stay.
  void RemoveTable(const toml::table& table);

  std::string Text() const;

 private:
  struct Splice {
    size_t begin = 0;
    size_t end = 0;
    std::string text;
  };

  size_t Offset(toml::source_position position) const;
  size_t LineStart(size_t line) const;  // Counted from 1. Past the last line, the end of the text.
  size_t EndOfTable(const toml::table& table) const;
  bool IsBlank(size_t line) const;

  std::string text_;  // Ends in a line break.
  std::string newline_;
  std::vector<size_t> line_starts_;
  std::vector<Splice> splices_;
};

}  // namespace archivefs
