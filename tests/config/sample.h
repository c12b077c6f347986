// Configuration texts for the tests.
#pragma once

#include <fmt/core.h>

#include <string>
#include <string_view>

#include "config/config.h"
#include "config/loader.h"

namespace archivefs {

// Two lines of [pool], then `rest`, then disks at /mnt/1, /mnt/2 and so on.
inline std::string SampleText(size_t disks, std::string_view rest = "") {
  std::string text = fmt::format("[pool]\ncache = [\"/ssd\"]\n{}\n", rest);
  for (size_t i = 1; i <= disks; ++i) text += fmt::format("[[disk]]\npath = \"/mnt/{}\"\n", i);
  return text;
}

inline Result<Config> ParseSample(std::string_view text) {
  return ParseConfig(text, "/etc/pool.toml");
}

// "4+2 in 6"
inline std::string ShapeOf(const Config& config) {
  return fmt::format("{}+{} in {}", config.pool.data, config.pool.parity, config.pool.group_size);
}

}  // namespace archivefs
