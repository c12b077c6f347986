// The command line, described as data. Only syntax.cpp knows the parser, which is slow to compile.
#pragma once

#include <functional>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "base/result.h"

namespace archivefs {

enum class Count { kAtMostOne, kOne, kAny, kAtLeastOne };

struct Option {
  std::string name;   // "--percent", or "PATH" for an operand.
  std::string value;  // What help calls an option's value. Empty for a flag or an operand.
  std::string help;
  Count count = Count::kAtMostOne;  // An option takes one value each time that it is given.
};

struct Syntax {
  std::string name;  // One word, or two as in "disk add".
  std::string summary;
  std::vector<Option> options;
};

// By Option::name.
struct OptionValues {
  std::map<std::string, std::vector<std::string>, std::less<>> given;

  bool Has(std::string_view name) const { return given.contains(name); }
  std::vector<std::string> All(std::string_view name) const;
  std::string One(std::string_view name) const;  // Empty if it was not given.
};

struct Arguments {
  std::optional<size_t> verb;  // An index into the verbs. Empty if only `answer` is wanted.
  std::string answer;          // The text for --help or --version.
  std::optional<std::string> config_file;
  OptionValues options;
};

// `words` leaves out the program's name. Every failure is kInvalid.
Result<Arguments> ParseArguments(std::span<const Syntax> verbs,
                                 const std::vector<std::string>& words);

// Works on wrong command lines too, whose errors are wanted as JSON as well.
bool WantsJson(const std::vector<std::string>& words);

}  // namespace archivefs
