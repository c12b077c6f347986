// Trial bumps: running today's code as if a later release had raised some of its versions.
#pragma once

#include <gtest/gtest.h>

#include <ostream>
#include <string>
#include <vector>

#include "base/format_versions.h"

namespace archivefs {

struct Trial {
  std::string name;
  // A catalog_schema above today's adds a step that gives every table a column with a default.
  FormatVersions versions;
};

inline void PrintTo(const Trial& trial, std::ostream* out) { *out << trial.name; }

Trial NoBump();
Trial BumpOfAll();

// One trial for each member of FormatVersions.
std::vector<Trial> SingleBumps();

// All of the above.
std::vector<Trial> AllTrials();

// While one of these exists, CurrentVersions() and SchemaSteps() follow its versions. They nest.
class ScopedVersions {
 public:
  explicit ScopedVersions(const FormatVersions& versions);
  ScopedVersions(const ScopedVersions&) = delete;
  ScopedVersions& operator=(const ScopedVersions&) = delete;
  ~ScopedVersions();

 private:
  const FormatVersions versions_;
  const FormatVersions* const outer_;
};

}  // namespace archivefs
