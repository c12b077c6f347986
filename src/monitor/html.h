// Building blocks for self-contained HTML pages, which need no script and no other file.
#pragma once

#include <fmt/core.h>

#include <cstdint>
#include <string>
#include <string_view>
#include <type_traits>
#include <vector>

#include "monitor/json.h"

namespace archivefs {

// A piece of HTML. Make one with Markup, which escapes text, so that a file name cannot become a
// tag.
struct Html {
  std::string source;

  Html& operator+=(const Html& more) {
    source += more.source;
    return *this;
  }
};

// Safe between tags and inside a quoted attribute, whatever the bytes.
std::string EscapeHtml(std::string_view text);

namespace internal {
template <typename T>
auto InMarkup(const T& value) {
  if constexpr (std::is_same_v<T, Html>) {
    return std::string_view(value.source);
  } else if constexpr (std::is_same_v<T, Json>) {
    return EscapeHtml(value.is_string() ? value.template get<std::string>() : value.dump());
  } else if constexpr (std::is_arithmetic_v<T>) {
    return value;
  } else {
    return EscapeHtml(value);
  }
}
}  // namespace internal

// fmt::format, with each argument escaped unless it is Html.
template <typename... Args>
Html Markup(fmt::format_string<decltype(internal::InMarkup(std::declval<Args>()))...> format,
            const Args&... args) {
  return {fmt::format(format, internal::InMarkup(args)...)};
}

Html PageSection(std::string_view title, std::string_view caption, const Html& body);

// A headline figure. Put several in a <div class="tiles">.
Html Tile(std::string_view title, std::string_view figure, std::string_view detail);

struct Bar {
  std::string label;
  double value = 0;
  std::string text;  // The value, for people.
  bool muted = false;
};

// One row for each, from zero to the largest value.
Html BarChart(const std::vector<Bar>& bars);

// The whole document, with styles for light and dark.
std::string Page(std::string_view title, std::string_view subtitle, const Html& body);

// `part` of `whole`, from 0 to 100.
double PercentOf(double part, double whole);

std::string FormatEnergy(double kwh);  // "12.3 kWh", "40 Wh"

}  // namespace archivefs
