#include "config/section.h"

#include <fmt/format.h>

#include <algorithm>

#include "base/text.h"
#include "config/keys.h"
#include "config/spelling.h"
#include "config/units.h"

namespace archivefs {
namespace {

bool Repeats(std::string_view table) { return table == "disk" || table == "domain"; }

std::string Heading(std::string_view table) {
  return Repeats(table) ? fmt::format("[[{}]]", table) : fmt::format("[{}]", table);
}

bool HasWord(std::span<const std::string_view> words, std::string_view word) {
  return std::find(words.begin(), words.end(), word) != words.end();
}

// The cure for a key that is right, but under the wrong heading.
std::optional<std::string> WhereKeyBelongs(std::string_view key) {
  std::vector<std::string> headings;
  for (const TableKeys& known : ConfigKeys()) {
    if (HasWord(known.keys, key)) headings.push_back(Heading(known.table));
  }
  if (headings.empty()) return {};
  return fmt::format("move it under {}", fmt::join(headings, " or "));
}

std::string_view LineOfText(std::string_view text, size_t number) {
  for (; number > 1 && text.find('\n') != std::string_view::npos; --number) {
    text.remove_prefix(text.find('\n') + 1);
  }
  return text.substr(0, text.find_first_of("\r\n"));
}

std::string_view SyntaxCure(std::string_view line, std::string_view fault) {
  const auto has = [&](std::string_view part) { return line.find(part) != std::string_view::npos; };
  if (fault.find("redefine") != std::string_view::npos) {
    return "give each key once in its table, and start each disk with [[disk]]";
  }
  if (has("\u201c") || has("\u201d") || has("\u2018") || has("\u2019")) {
    return "use straight quotes in place of curly ones";
  }
  if (has("\u00a0")) return "use plain spaces in place of no-break ones";
  if (has("\\")) return "double each backslash, or put the text in single quotes";
  return R"(write key = value, with quotes around paths, sizes and times, as in idle = "10m")";
}

// toml++ recurses once for each part of a dotted key, without a limit.
Status CheckKeyDepth(std::string_view text, std::string_view file) {
  constexpr size_t kMaxDots = 2000;
  size_t line = 1;
  size_t dots = 0;
  for (const char c : text) {
    if (c == '\n') {
      ++line;
      dots = 0;
    }
    if (c == '.' && ++dots > kMaxDots) {
      return Fail(Code::kInvalid, "{}:{}: this line has over {} dots; split it into shorter lines",
                  file, line, kMaxDots);
    }
  }
  return {};
}

}  // namespace

Result<toml::table> ParseToml(std::string_view text, std::string_view file) {
  TRY(CheckKeyDepth(text, file));
  try {
    return toml::parse(text);
  } catch (const toml::parse_error& error) {
    constexpr size_t kMaxShownBytes = 120;
    const size_t number = error.source().begin.line;
    const std::string_view line = LineOfText(text, number);
    return Fail(Code::kInvalid, "{}:{}: `{}` is not TOML ({}); {}", file, number,
                EscapeControls(line.substr(0, kMaxShownBytes)), EscapeControls(error.description()),
                SyntaxCure(line, error.description()));
  }
}

Status Section::CheckTables(const toml::table& root, std::string_view file) {
  std::vector<std::string_view> tables;
  for (const TableKeys& known : ConfigKeys()) tables.push_back(known.table);
  for (const auto& [key, node] : root) {
    if (HasWord(tables, key.str())) continue;
    std::string cure = "the tables are [pool], [power], [[domain]], [[disk]] and [model]";
    if (const auto nearest = NearestWord(key.str(), tables)) {
      cure = fmt::format("did you mean {}?", Heading(*nearest));
    }
    const bool is_table = node.is_table() || node.is_array_of_tables();
    if (!is_table) cure = WhereKeyBelongs(key.str()).value_or(cure);
    return Fail(Code::kInvalid, "{}:{}: unknown {} {}; {}", file, key.source().begin.line,
                is_table ? "table" : "key", Quoted(key.str()), cure);
  }
  return {};
}

Result<Section> Section::One(const toml::table& root, std::string_view name,
                             std::string_view file) {
  const toml::node* node = root.get(name);
  if (node == nullptr) return Section(nullptr, name, file);
  if (!node->is_table()) {
    return Fail(Code::kInvalid, "{}:{}: {} must be one table; write {} on a line of its own", file,
                node->source().begin.line, name, Heading(name));
  }
  const Section section(node->as_table(), name, file);
  TRY(section.CheckKeys());
  return section;
}

Result<std::vector<Section>> Section::Each(const toml::table& root, std::string_view name,
                                           std::string_view file) {
  std::vector<Section> sections;
  const toml::node* node = root.get(name);
  if (node == nullptr || (node->is_array() && node->as_array()->empty())) return sections;
  if (!node->is_array_of_tables()) {
    return Fail(Code::kInvalid, "{0}:{1}: {2} must be a list of tables; start each {2} with {3}",
                file, node->source().begin.line, name, Heading(name));
  }
  for (const toml::node& element : *node->as_array()) {
    sections.push_back(Section(element.as_table(), name, file));
    TRY(sections.back().CheckKeys());
  }
  return sections;
}

Status Section::CheckKeys() const {
  const auto known = std::find_if(ConfigKeys().begin(), ConfigKeys().end(),
                                  [&](const TableKeys& table) { return table.table == name_; });
  for (const auto& [key, node] : *table_) {
    if (HasWord(known->keys, key.str())) continue;
    std::string cure = fmt::format("the keys are {}", fmt::join(known->keys, ", "));
    if (const auto nearest = NearestWord(key.str(), known->keys)) {
      cure = fmt::format("did you mean \"{}\"?", *nearest);
    }
    return Fail(Code::kInvalid, "{}:{}: unknown key {} in {}; {}", file_, key.source().begin.line,
                Quoted(key.str()), Heading(name_), WhereKeyBelongs(key.str()).value_or(cure));
  }
  return {};
}

const toml::node* Section::Find(std::string_view key) const {
  return table_ == nullptr ? nullptr : table_->get(key);
}

size_t Section::Line(std::string_view key) const {
  const toml::node* node = Find(key);
  if (node == nullptr) node = table_;
  return node == nullptr ? 1 : node->source().begin.line;
}

Failure Section::Wrong(std::string_view key, std::string_view message) const {
  return Fail(Code::kInvalid, "{}:{}: {}.{}: {}", file_, Line(key), name_, key, message);
}

Result<std::string> Section::TextOf(std::string_view key, const toml::node& node) const {
  if (!node.is_string()) return Wrong(key, "must be text; put it in quotes");
  const std::string& text = node.as_string()->get();
  if (text.find('\0') != std::string::npos) return Wrong(key, "has a zero byte; remove it");
  return text;
}

Result<std::optional<std::string>> Section::Text(std::string_view key) const {
  const toml::node* node = Find(key);
  if (node == nullptr) return std::nullopt;
  return TRY(TextOf(key, *node));
}

Result<std::optional<uint32_t>> Section::Count(std::string_view key, uint32_t least,
                                               uint32_t most) const {
  const toml::node* node = Find(key);
  if (node == nullptr) return std::nullopt;
  const std::optional<int64_t> value = node->is_number() ? node->value<int64_t>() : std::nullopt;
  if (!value || *value < least || *value > most) {
    return Wrong(key, fmt::format("must be a whole number from {} to {}{}", least, most,
                                  node->is_string() ? ", without quotes" : ""));
  }
  return static_cast<uint32_t>(*value);
}

Result<std::optional<bool>> Section::Flag(std::string_view key) const {
  const toml::node* node = Find(key);
  if (node == nullptr) return std::nullopt;
  if (!node->is_boolean()) return Wrong(key, "must be true or false, without quotes");
  return node->value<bool>();
}

Result<std::optional<double>> Section::Number(std::string_view key, double least,
                                              double most) const {
  const toml::node* node = Find(key);
  if (node == nullptr) return std::nullopt;
  const std::optional<double> value = node->is_number() ? node->value<double>() : std::nullopt;
  if (!value || !(*value >= least && *value <= most)) {
    return Wrong(key, fmt::format("must be a number from {} to {}{}", least, most,
                                  node->is_string() ? ", without quotes" : ""));
  }
  return value;
}

template <typename T>
Result<std::optional<T>> Section::WithUnit(std::string_view key,
                                           Result<T> (*parse)(std::string_view)) const {
  const toml::node* node = Find(key);
  if (node == nullptr) return std::nullopt;
  // A bare number goes to the parser too, which says what units it could have.
  const Result<T> value =
      parse(node->is_number() ? fmt::format("{}", node->value_or(0.0)) : TRY(TextOf(key, *node)));
  if (!value) return Wrong(key, value.error().message);
  return *value;
}

Result<std::optional<uint64_t>> Section::Size(std::string_view key, uint64_t least) const {
  const std::optional<uint64_t> size = TRY(WithUnit(key, ParseSize));
  if (size && *size < least) {
    return Wrong(key, fmt::format("is too small; make it at least {}", FormatBytes(least)));
  }
  return size;
}

Result<std::optional<uint64_t>> Section::Speed(std::string_view key) const {
  const std::optional<uint64_t> speed = TRY(WithUnit(key, ParseSpeed));
  if (speed == 0U) return Wrong(key, R"(must be above zero, such as "105MB/s")");
  return speed;
}

Result<std::optional<Duration>> Section::Time(std::string_view key) const {
  return WithUnit(key, ParseDuration);
}

Result<std::optional<size_t>> Section::Choice(std::string_view key,
                                              std::span<const std::string_view> words) const {
  const std::optional<std::string> text = TRY(Text(key));
  if (!text) return std::nullopt;
  const auto found = std::find(words.begin(), words.end(), LowerCase(*text));
  if (found != words.end()) return static_cast<size_t>(found - words.begin());
  const std::optional<std::string_view> nearest = NearestWord(*text, words);
  return Wrong(
      key, fmt::format("{} is unknown; write one of {}{}", Quoted(*text), fmt::join(words, ", "),
                       nearest ? fmt::format(" (did you mean \"{}\"?)", *nearest) : ""));
}

Result<std::vector<std::string>> Section::List(std::string_view key) const {
  std::vector<std::string> list;
  const toml::node* node = Find(key);
  if (node == nullptr) return list;
  if (!node->is_array()) return std::vector<std::string>(1, TRY(TextOf(key, *node)));
  for (const toml::node& element : *node->as_array()) list.push_back(TRY(TextOf(key, element)));
  return list;
}

}  // namespace archivefs
