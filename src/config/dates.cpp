#include "config/dates.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <chrono>
#include <optional>

#include "config/spelling.h"
#include "config/units.h"

namespace archivefs {
namespace {

// Takes a date or a time apart from the front.
class DateScanner {
 public:
  explicit DateScanner(std::string_view text) : rest_(text) {}

  std::string_view rest() const { return rest_; }
  bool AtDigit() const { return !rest_.empty() && rest_[0] >= '0' && rest_[0] <= '9'; }

  bool Take(std::string_view word) {
    if (!rest_.starts_with(word)) return false;
    rest_.remove_prefix(word.size());
    return true;
  }

  void SkipSpaces() {
    while (Take(" ")) continue;
  }

  std::string_view TakeAllOf(std::string_view characters) {
    const std::string_view taken = rest_.substr(0, rest_.find_first_not_of(characters));
    rest_.remove_prefix(taken.size());
    return taken;
  }

  // Takes a number of exactly this many digits that is at most `most`.
  bool TakeNumber(size_t digits, unsigned most, unsigned& number) {
    number = 0;
    for (; digits > 0 && AtDigit(); --digits, rest_.remove_prefix(1)) {
      number = number * 10 + static_cast<unsigned>(rest_[0] - '0');
    }
    return digits == 0 && number <= most;
  }

 private:
  std::string_view rest_;
};

template <typename Number>
std::optional<Number> AllAsNumber(std::string_view digits) {
  Number number = 0;
  const char* const end = digits.data() + digits.size();
  const std::from_chars_result parsed = std::from_chars(digits.data(), end, number);
  if (parsed.ec != std::errc() || parsed.ptr != end) return std::nullopt;
  return number;
}

std::optional<std::chrono::sys_days> TakeDay(DateScanner& scanner) {
  unsigned year = 0;
  unsigned month = 0;
  unsigned day = 0;
  if (!scanner.TakeNumber(4, 9999, year) || !scanner.Take("-") ||
      !scanner.TakeNumber(2, 12, month) || !scanner.Take("-") || !scanner.TakeNumber(2, 31, day)) {
    return std::nullopt;
  }
  const std::chrono::year_month_day date(std::chrono::year(static_cast<int>(year)),
                                         std::chrono::month{month}, std::chrono::day{day});
  if (!date.ok()) return std::nullopt;
  return date;
}

// Zero if no time follows the day.
std::optional<std::chrono::seconds> TakeTimeOfDay(DateScanner& scanner) {
  if (!scanner.Take("T")) {
    scanner.SkipSpaces();
    if (!scanner.AtDigit()) return 0s;
  }
  unsigned hour = 0;
  unsigned minute = 0;
  unsigned second = 0;
  if (!scanner.TakeNumber(2, 23, hour) || !scanner.Take(":") ||
      !scanner.TakeNumber(2, 59, minute) ||
      (scanner.Take(":") && !scanner.TakeNumber(2, 59, second))) {
    return std::nullopt;
  }
  return std::chrono::seconds((hour * 60 + minute) * 60 + second);
}

// How far the zone is ahead of UTC. Zero if none is named.
std::optional<std::chrono::seconds> TakeZone(DateScanner& scanner) {
  scanner.SkipSpaces();
  if (scanner.Take("Z") || scanner.Take("UTC")) return 0s;
  const bool is_ahead = scanner.Take("+");
  if (!is_ahead && !scanner.Take("-")) return 0s;
  unsigned hours = 0;
  unsigned minutes = 0;
  if (!scanner.TakeNumber(2, 14, hours)) return std::nullopt;
  if ((scanner.Take(":") || scanner.AtDigit()) && !scanner.TakeNumber(2, 59, minutes))
    return std::nullopt;
  const std::chrono::seconds offset((hours * 60 + minutes) * 60);
  return is_ahead ? offset : -offset;
}

std::optional<int64_t> ScanDate(std::string_view text) {
  DateScanner scanner(text);
  if (scanner.Take("@")) return AllAsNumber<int64_t>(scanner.rest());
  const std::optional<std::chrono::sys_days> day = TakeDay(scanner);
  const std::optional<std::chrono::seconds> time = TakeTimeOfDay(scanner);
  const std::optional<std::chrono::seconds> zone = TakeZone(scanner);
  if (!day || !time || !zone || !scanner.rest().empty()) return std::nullopt;
  return (*day + *time - *zone).time_since_epoch().count();
}

// 0 for a unit that has a fixed length.
unsigned MonthsPerUnit(std::string_view unit) {
  constexpr std::array<std::string_view, 5> kYears = {"y", "yr", "yrs", "year", "years"};
  constexpr std::array<std::string_view, 3> kMonths = {"mo", "month", "months"};
  if (std::ranges::count(kYears, unit) > 0) return 12;
  return std::ranges::count(kMonths, unit) > 0 ? 1 : 0;
}

// A day that the month lacks, such as 31 April, runs over into the next month.
int64_t AddMonths(int64_t start, uint64_t months) {
  const std::chrono::sys_seconds time{std::chrono::seconds(start)};
  const auto day = std::chrono::floor<std::chrono::days>(time);
  const std::chrono::sys_days later(std::chrono::year_month_day(day) + std::chrono::months(months));
  return (later + (time - day)).time_since_epoch().count();
}

}  // namespace

Result<int64_t> ParseDate(std::string_view text) {
  if (const std::optional<int64_t> date = ScanDate(text)) return *date;
  return Fail(Code::kInvalid,
              R"({} is not a date; write one such as "2033-01-31" or "2033-01-31 18:00", )"
              R"(which are in UTC, or "2033-01-31 18:00+02:00")",
              Quoted(text));
}

Result<int64_t> ParseTimeAfter(Timestamp start, std::string_view text) {
  constexpr uint64_t kMostMonths = uint64_t{100} * 12;
  const auto refuse = [&](std::string_view fault) {
    return Fail(Code::kInvalid, R"({} {}; write a time such as "12h", "90d", "18mo" or "7y")",
                Quoted(text), fault);
  };
  const std::string lower = LowerCase(text);
  DateScanner scanner(lower);
  uint64_t months = 0;
  std::string_view fixed = lower;
  do {
    scanner.SkipSpaces();
    const std::string_view digits = scanner.TakeAllOf("0123456789.");
    scanner.SkipSpaces();
    const unsigned unit = MonthsPerUnit(scanner.TakeAllOf("abcdefghijklmnopqrstuvwxyz"));
    if (unit == 0 || digits.empty()) break;
    if (digits.find('.') != std::string_view::npos) return refuse("has part of a year or month");
    months += uint64_t{AllAsNumber<uint32_t>(digits).value_or(UINT32_MAX)} * unit;
    if (months > kMostMonths) return refuse("is more than 100 years");
    scanner.SkipSpaces();
    fixed = scanner.rest();
  } while (!fixed.empty());

  const Result<Duration> rest = fixed.empty() && !text.empty() ? Duration() : ParseDuration(fixed);
  if (!rest) return refuse("is not a time of up to 100 years, with its unit");
  if (months == 0 && *rest == Duration()) return refuse("is no time at all");
  return AddMonths(start.seconds, months) +
         std::chrono::ceil<std::chrono::seconds>(*rest + Duration(start.nanos)).count();
}

}  // namespace archivefs
