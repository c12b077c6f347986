#include "config/schedule.h"

#include <algorithm>
#include <cctype>
#include <charconv>

#include "config/spelling.h"

namespace archivefs {
namespace {

// Takes words off the front of a text, and the spaces before each.
class WindowReader {
 public:
  explicit WindowReader(std::string_view text) : rest_(text) {}

  bool Take(std::string_view word) {
    SkipSpaces();
    const auto same = [](char lower, unsigned char any) {
      return lower == static_cast<char>(std::tolower(any));
    };
    if (rest_.size() < word.size() || !std::equal(word.begin(), word.end(), rest_.begin(), same)) {
      return false;
    }
    rest_.remove_prefix(word.size());
    return true;
  }

  std::optional<uint32_t> Number() {
    SkipSpaces();
    uint32_t number = 0;
    const auto [end, error] = std::from_chars(rest_.data(), rest_.data() + rest_.size(), number);
    if (error != std::errc()) return std::nullopt;
    rest_.remove_prefix(static_cast<size_t>(end - rest_.data()));
    return number;
  }

  std::optional<std::chrono::minutes> TimeOfDay() {
    const std::optional<uint32_t> hour = Number();
    const std::optional<uint32_t> minute = Take(":") ? Number() : std::nullopt;
    if (!hour || !minute || *minute > 59) return std::nullopt;
    const auto time = std::chrono::hours(*hour) + std::chrono::minutes(*minute);
    if (time > 24h) return std::nullopt;
    return time % 24h;
  }

  bool AtEnd() {
    SkipSpaces();
    return rest_.empty();
  }

 private:
  void SkipSpaces() { rest_.remove_prefix(std::min(rest_.find_first_not_of(" \t"), rest_.size())); }

  std::string_view rest_;
};

}  // namespace

Status CheckGear(const PoolConfig& pool, uint32_t gear) {
  if (gear == 0) return {};
  if (!pool.tiered()) {
    return Fail(Code::kInvalid, R"(only a pool made with layout = "tiered" has gears)");
  }
  if (gear < pool.data || gear > pool.tiers()) {
    return Fail(Code::kInvalid,
                "there is no gear {}: a read needs {} of the {} tiers; choose 0, or from {} to {}",
                gear, pool.data, pool.tiers(), pool.data, pool.tiers());
  }
  return {};
}

Result<GearWindow> ParseGearWindow(const PoolConfig& pool, std::string_view text) {
  WindowReader reader(text);
  const auto from = reader.TimeOfDay();
  const bool has_dash = reader.Take("-") || reader.Take("\u2013") || reader.Take("to");
  const auto until = has_dash ? reader.TimeOfDay() : std::nullopt;
  reader.Take(",");
  const std::optional<uint32_t> gear = reader.Take("gear") ? reader.Number() : pool.data;
  if (!from || !until || !gear || !reader.AtEnd()) {
    return Fail(Code::kInvalid,
                R"({} is not a part of a day; write "18:00-23:00" or "18:00-23:00 gear {}")",
                Quoted(text), pool.tiers());
  }
  TRY(CheckGear(pool, std::max(*gear, pool.tiered() ? 0U : 1U)));
  return GearWindow{*from, *until, *gear};
}

}  // namespace archivefs
