// How each key of the configuration reloads. For this folder only.
#pragma once

#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "config/config.h"

namespace archivefs {

enum class Reloading {
  kLive,
  kNewData,  // It is live for new data, and `restripe` rewrites the old.
  kRemount,
  kCacheVerbs,  // `cache add` and `cache remove` change it.
};

// In a table that repeats, `index` is that of a disk or a domain. Elsewhere it is 0.
struct ReloadRule {
  std::string_view table;
  std::string_view key;
  Reloading how = Reloading::kLive;
  // Gives the same text for two values only if they mean the same.
  std::function<std::string(const Config& config, size_t index)> show;
  std::function<void(Config& to, const Config& from, size_t index)> copy;
};

const std::vector<ReloadRule>& ReloadRules();

// The number of tables of this name that `config` has.
size_t CountTables(const Config& config, std::string_view table);

}  // namespace archivefs
