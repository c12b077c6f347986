#include "config/spelling.h"

#include <fmt/core.h>

#include <algorithm>
#include <vector>

#include "base/text.h"

namespace archivefs {
namespace {

constexpr size_t kMaxQuotedBytes = 200;

// Letters added, dropped, changed or swapped with a neighbour.
size_t EditDistance(std::string_view a, std::string_view b) {
  std::vector<std::vector<size_t>> cost(a.size() + 1, std::vector<size_t>(b.size() + 1));
  for (size_t i = 0; i <= a.size(); ++i) {
    for (size_t j = 0; j <= b.size(); ++j) {
      if (i == 0 || j == 0) {
        cost[i][j] = i + j;
        continue;
      }
      cost[i][j] = std::min({cost[i - 1][j] + 1, cost[i][j - 1] + 1,
                             cost[i - 1][j - 1] + (a[i - 1] == b[j - 1] ? 0 : 1)});
      if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1]) {
        cost[i][j] = std::min(cost[i][j], cost[i - 2][j - 2] + 1);
      }
    }
  }
  return cost[a.size()][b.size()];
}

}  // namespace

std::string LowerCase(std::string_view text) {
  std::string lower(text);
  for (char& c : lower) {
    if (c >= 'A' && c <= 'Z') c = static_cast<char>(c - 'A' + 'a');
  }
  return lower;
}

std::string Quoted(std::string_view text) {
  return fmt::format("\"{}{}\"", Printable(text.substr(0, kMaxQuotedBytes)),
                     text.size() > kMaxQuotedBytes ? "..." : "");
}

std::optional<std::string_view> NearestWord(std::string_view word,
                                            std::span<const std::string_view> candidates) {
  const std::string typed = LowerCase(word.substr(0, kMaxQuotedBytes));
  std::optional<std::string_view> nearest;
  size_t least = SIZE_MAX;
  for (const std::string_view candidate : candidates) {
    const std::string known = LowerCase(candidate.substr(0, kMaxQuotedBytes));
    const size_t distance = EditDistance(typed, known);
    const size_t shorter = std::min(typed.size(), known.size());
    const size_t longer = std::max(typed.size(), known.size());
    // Also accept a word that contains all the letters of the other in order, such as
    // "idle_timeout" for "idle".
    const bool abbreviates = shorter >= 4 && distance == longer - shorter;
    if (distance < least && (distance <= (longer + 2) / 3 || abbreviates)) {
      least = distance;
      nearest = candidate;
    }
  }
  return nearest;
}

}  // namespace archivefs
