#pragma once

#include <algorithm>
#include <string>
#include <vector>

namespace archivefs {

// Adds a problem to a report's list, unless the list has it already or has `limit` entries.
inline void AddProblem(std::vector<std::string>& problems, const std::string& problem,
                       size_t limit) {
  if (problems.size() < limit && std::ranges::count(problems, problem) == 0) {
    problems.push_back(problem);
  }
}

}  // namespace archivefs
