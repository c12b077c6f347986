// Helps to say what was wrong with a word that a person typed.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>

namespace archivefs {

// Changes ASCII letters only.
std::string LowerCase(std::string_view text);

// In double quotes, safe on a terminal, and cut short if it is very long.
std::string Quoted(std::string_view text);

// The candidate that `word` is probably a misspelling of.
std::optional<std::string_view> NearestWord(std::string_view word,
                                            std::span<const std::string_view> candidates);

}  // namespace archivefs
