#include "simulator/whole_number.h"

#include <algorithm>
#include <charconv>
#include <optional>
#include <string>

#include "config/spelling.h"

namespace archivefs::sim {
namespace {

struct Decimal {
  std::string_view integer;   // The digits before the decimal mark.
  std::string_view fraction;  // The digits after it.
  std::optional<uint16_t> exponent;
};

// Removes the first character of `text` if it is one of `choices`, and returns whether it was.
bool ConsumeOneOf(std::string_view& text, std::string_view choices) {
  const bool found = !text.empty() && choices.find(text[0]) != std::string_view::npos;
  if (found) text.remove_prefix(1);
  return found;
}

std::string_view ConsumeDigits(std::string_view& text) {
  const auto end = std::ranges::find_if(text, [](char c) { return c < '0' || c > '9'; });
  const std::string_view digits(text.begin(), end);
  text.remove_prefix(digits.size());
  return digits;
}

std::optional<Decimal> SplitDecimal(std::string_view text) {
  Decimal decimal;
  ConsumeOneOf(text, "+");
  decimal.integer = ConsumeDigits(text);
  if (ConsumeOneOf(text, ".,")) decimal.fraction = ConsumeDigits(text);
  if (ConsumeOneOf(text, "eE")) {
    ConsumeOneOf(text, "+");
    const std::string_view digits = ConsumeDigits(text);
    uint16_t exponent = 0;
    if (std::from_chars(digits.begin(), digits.end(), exponent).ec != std::errc()) return {};
    decimal.exponent = exponent;
  }
  if (decimal.integer.empty() || !text.empty()) return {};
  return decimal;
}

bool MayHaveThousandsSeparator(const Decimal& decimal) {
  return !decimal.exponent && decimal.fraction.size() == 3 && decimal.integer.size() <= 3 &&
         decimal.integer[0] != '0';
}

}  // namespace

Result<uint64_t> ParseWholeNumber(std::string_view name, std::string_view text, uint64_t most) {
  const auto refuse = [&](std::string_view advice) {
    return Fail(Code::kInvalid, "{} must be a whole number, not {}{}", name, Quoted(text), advice);
  };
  const std::optional<Decimal> decimal = SplitDecimal(text);
  if (!decimal) return refuse("; write it in plain digits");
  if (MayHaveThousandsSeparator(*decimal)) {
    return refuse(", which may have decimals or a thousands separator; write it in plain digits");
  }
  // The digits are moved as text, because a double cannot hold the 18 digits of a timestamp.
  const size_t shift = decimal->exponent.value_or(0);
  if (shift > decimal->fraction.size()) {
    return refuse(", which may have lost digits; export it with all of its digits");
  }
  if (decimal->fraction.find_first_not_of('0', shift) != std::string_view::npos) return refuse("");
  const std::string digits = std::string(decimal->integer).append(decimal->fraction, 0, shift);
  uint64_t number = 0;
  const std::errc error = std::from_chars(digits.data(), digits.data() + digits.size(), number).ec;
  if (error != std::errc() || number > most) {
    return Fail(Code::kInvalid, "{} is {}, and can be at most {}", name, Quoted(text), most);
  }
  return number;
}

}  // namespace archivefs::sim
