// Typed reading of one TOML table, with errors that say where. For this folder only.
#pragma once

#include <toml++/toml.h>

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "base/clock.h"
#include "base/result.h"

namespace archivefs {

// `file` is the name that messages use.
Result<toml::table> ParseToml(std::string_view text, std::string_view file);

// One table of the configuration. Each getter is empty for an absent key, and fails with
// "FILE:LINE: TABLE.KEY: cause; cure". Refers to the document and to `file`, which must outlive it.
class Section {
 public:
  // Refuses tables that ConfigKeys does not have.
  static Status CheckTables(const toml::table& root, std::string_view file);

  // One returns the table [name], which may be absent. Each returns every table [[name]]. Both
  // refuse unknown keys.
  static Result<Section> One(const toml::table& root, std::string_view name, std::string_view file);
  static Result<std::vector<Section>> Each(const toml::table& root, std::string_view name,
                                           std::string_view file);

  Result<std::optional<std::string>> Text(std::string_view key) const;
  Result<std::optional<bool>> Flag(std::string_view key) const;
  Result<std::optional<uint32_t>> Count(std::string_view key, uint32_t least, uint32_t most) const;
  Result<std::optional<double>> Number(std::string_view key, double least, double most) const;
  Result<std::optional<uint64_t>> Size(std::string_view key, uint64_t least) const;
  Result<std::optional<uint64_t>> Speed(std::string_view key) const;
  Result<std::optional<Duration>> Time(std::string_view key) const;

  // The index of the value in `words`.
  Result<std::optional<size_t>> Choice(std::string_view key,
                                       std::span<const std::string_view> words) const;

  // One string reads as a list of one.
  Result<std::vector<std::string>> List(std::string_view key) const;

  bool Has(std::string_view key) const { return Find(key) != nullptr; }

  // The line of `key`, or of the table where the key is absent.
  size_t Line(std::string_view key) const;
  Failure Wrong(std::string_view key, std::string_view message) const;

 private:
  Section(const toml::table* table, std::string_view name, std::string_view file)
      : table_(table), name_(name), file_(file) {}

  const toml::node* Find(std::string_view key) const;
  Status CheckKeys() const;
  Result<std::string> TextOf(std::string_view key, const toml::node& node) const;

  template <typename T>
  Result<std::optional<T>> WithUnit(std::string_view key,
                                    Result<T> (*parse)(std::string_view)) const;

  const toml::table* table_;  // Null if the file does not have it.
  std::string_view name_;
  std::string_view file_;
};

}  // namespace archivefs
