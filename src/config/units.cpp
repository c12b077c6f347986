#include "config/units.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <optional>
#include <string>

#include "config/spelling.h"

namespace archivefs {
namespace {

// Both leave room to add a few quantities, or a time to the clock's reading, without overflow.
constexpr long double kMaxBytes = 0x1p60L;
constexpr long double kMaxNanos = 100 * 365 * 86400e9L;

bool IsDigit(char c) { return c >= '0' && c <= '9'; }

// Word processors and web pages put no-break spaces between a number and its unit.
void SkipSpaces(std::string_view& text) {
  constexpr std::array<std::string_view, 5> kSpaces = {" ", "\t", "\u00a0", "\u202f", "\u2009"};
  for (;;) {
    const auto* space = std::find_if(kSpaces.begin(), kSpaces.end(),
                                     [&](std::string_view s) { return text.starts_with(s); });
    if (space == kSpaces.end()) return;
    text.remove_prefix(space->size());
  }
}

struct Term {
  long double number = 0;
  std::string_view unit;
};

// Takes a number, and the word after it, off the front of `text`.
std::optional<Term> TakeTerm(std::string_view& text) {
  constexpr size_t kMaxDigits = 30;
  SkipSpaces(text);
  long double number = 0;
  long double divisor = 1;
  size_t digits = 0;
  for (bool fraction = false; !text.empty(); text.remove_prefix(1)) {
    if (text[0] == '.' && !fraction) {
      fraction = true;
      continue;
    }
    if (!IsDigit(text[0])) break;
    number = number * 10 + (text[0] - '0');
    if (fraction) divisor *= 10;
    ++digits;
  }
  if (digits == 0 || digits > kMaxDigits) return {};
  SkipSpaces(text);
  const auto* end = std::find_if(text.begin(), text.end(), [](char c) {
    return (c < 'a' || c > 'z') && (c < 'A' || c > 'Z') && c != '/';
  });
  const std::string_view unit(text.begin(), end);
  text.remove_prefix(unit.size());
  SkipSpaces(text);
  return Term{number / divisor, unit};
}

std::optional<long double> BytesPerUnit(std::string_view spelled) {
  struct Prefix {
    std::string_view decimal;
    std::string_view binary;
  };
  constexpr std::array<Prefix, 5> kPrefixes = {
      {{"kilo", "kibi"}, {"mega", "mebi"}, {"giga", "gibi"}, {"tera", "tebi"}, {"peta", "pebi"}}};
  std::string unit = LowerCase(spelled);
  if (unit.ends_with("bytes")) unit.pop_back();
  if (unit.ends_with("byte")) unit.resize(unit.size() - 3);
  if (unit == "b") return 1;
  long double decimal = 1;
  long double binary = 1;
  for (const Prefix& prefix : kPrefixes) {
    decimal *= 1000;
    binary *= 1024;
    const std::string letter(1, prefix.decimal[0]);
    if (unit == letter + "b" || unit == std::string(prefix.decimal) + "b") return decimal;
    if (unit == letter || unit == letter + "i" || unit == letter + "ib" ||
        unit == std::string(prefix.binary) + "b") {
      return binary;
    }
  }
  return {};
}

std::optional<long double> BytesPerSecondPerUnit(std::string_view spelled) {
  std::string unit = LowerCase(spelled);
  if (!unit.ends_with("/s") && !unit.ends_with("ps")) return {};
  unit.resize(unit.size() - 2);
  // Links are sold in "Gbps" and "Gb/s". "gb/s" is taken for "GB/s" typed in lower case.
  bool bits = spelled.ends_with("bps") || (spelled.ends_with("b/s") && spelled[0] != unit[0]);
  if (unit.ends_with("bit")) {
    unit.resize(unit.size() - 2);
    bits = true;
  }
  const std::optional<long double> bytes = BytesPerUnit(unit);
  if (!bytes) return {};
  return bits ? *bytes / 8 : *bytes;
}

std::optional<long double> NanosPerUnit(std::string_view spelled) {
  struct TimeUnit {
    std::array<std::string_view, 3> names;
    Duration length;
  };
  constexpr std::array<TimeUnit, 6> kUnits = {{{{"ms", "msec", "millisecond"}, 1ms},
                                               {{"s", "sec", "second"}, 1s},
                                               {{"m", "min", "minute"}, 1min},
                                               {{"h", "hr", "hour"}, 1h},
                                               {{"d", "day", "day"}, 24h},
                                               {{"w", "wk", "week"}, 7 * 24h}}};
  const std::string unit = LowerCase(spelled);
  for (const TimeUnit& known : kUnits) {
    for (const std::string_view name : known.names) {
      if (unit == name || (name != known.names[0] && unit == std::string(name) + "s")) {
        return static_cast<long double>(known.length.count());
      }
    }
  }
  return {};
}

struct Quantity {
  std::string_view noun;
  std::string_view examples;
  std::optional<long double> (*scale)(std::string_view unit);
  long double most;
  bool adds_terms = false;
};

Result<uint64_t> ParseQuantity(std::string_view text, const Quantity& kind) {
  const auto refuse = [&](std::string_view fault) {
    return Fail(Code::kInvalid, "{} {}; write a {} such as {}", Quoted(text), fault, kind.noun,
                kind.examples);
  };
  if (text.find(',') != std::string_view::npos) {
    return refuse("has a comma, which could mark decimals or thousands");
  }
  long double sum = 0;
  std::string_view rest = text;
  do {
    const std::optional<Term> term = TakeTerm(rest);
    if (!term) return refuse(fmt::format("is not a {}", kind.noun));
    if (term->unit.empty() && rest.empty()) return refuse("has no unit");
    if (term->unit.empty()) return refuse(fmt::format("is not a {}", kind.noun));
    const std::optional<long double> scale = kind.scale(term->unit);
    if (!scale) return refuse(fmt::format("has the unknown unit {}", Quoted(term->unit)));
    sum += term->number * *scale;
  } while (kind.adds_terms && !rest.empty());
  if (!rest.empty()) return refuse(fmt::format("is not a {}", kind.noun));
  if (sum > kind.most) return refuse("is too large");
  return static_cast<uint64_t>(std::llround(sum));
}

}  // namespace

Result<uint64_t> ParseSize(std::string_view text) {
  return ParseQuantity(text, {"size", R"("500MiB", "200GiB" or "4TB")", BytesPerUnit, kMaxBytes});
}

Result<Duration> ParseDuration(std::string_view text) {
  const Quantity time = {"time", R"("30s", "10m" or "6h")", NanosPerUnit, kMaxNanos, true};
  return Duration(static_cast<int64_t>(TRY(ParseQuantity(text, time))));
}

Result<uint64_t> ParseSpeed(std::string_view text) {
  return ParseQuantity(text,
                       {"speed", R"("105MB/s" or "10Gbps")", BytesPerSecondPerUnit, kMaxBytes});
}

}  // namespace archivefs
