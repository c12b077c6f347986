#pragma once

#include <fmt/core.h>

#include <stdexcept>
#include <string>
#include <vector>

namespace archivefs {

// What a simulation has done, a line for each step and fault.
struct Trace {
  std::vector<std::string> lines;

  template <typename... Args>
  void operator()(fmt::format_string<Args...> format, Args&&... args) {
    lines.push_back(fmt::format(format, std::forward<Args>(args)...));
  }
};

// Ends the simulation unless a promise `holds`.
template <typename... Args>
void Require(bool holds, fmt::format_string<Args...> format, Args&&... args) {
  if (!holds) throw std::runtime_error(fmt::format(format, std::forward<Args>(args)...));
}

}  // namespace archivefs
