#include "trial.h"

#include <array>
#include <span>
#include <utility>

namespace archivefs {

// The linker sends calls of CurrentVersions and SchemaSteps to the two __wrap_ symbols, and calls
// of the __real_ symbols to the program's own functions (see --wrap in tests/CMakeLists.txt).
FormatVersions RealVersions() asm("__real__ZN9archivefs15CurrentVersionsEv");
FormatVersions TrialVersions() asm("__wrap__ZN9archivefs15CurrentVersionsEv");
std::span<const char* const> RealSchemaSteps() asm("__real__ZN9archivefs11SchemaStepsEv");
std::span<const char* const> TrialSchemaSteps() asm("__wrap__ZN9archivefs11SchemaStepsEv");

namespace {

constexpr std::array<std::pair<const char*, uint32_t FormatVersions::*>, 9> kStructures = {{
    {"Shard", &FormatVersions::shard},
    {"DiskLabel", &FormatVersions::disk_label},
    {"ConfigCopy", &FormatVersions::config_copy},
    {"CacheLabel", &FormatVersions::cache_label},
    {"BlobFile", &FormatVersions::blob_file},
    {"JournalHeader", &FormatVersions::journal_header},
    {"JournalRecord", &FormatVersions::journal_record},
    {"MountRecord", &FormatVersions::mount_record},
    {"CatalogSchema", &FormatVersions::catalog_schema},
}};
static_assert(sizeof(FormatVersions) == kStructures.size() * sizeof(uint32_t),
              "add the new structure to kStructures");

constexpr const char* kTrialStep = R"(
ALTER TABLE state ADD COLUMN trial INT NOT NULL DEFAULT 7;
ALTER TABLE settings ADD COLUMN trial INT NOT NULL DEFAULT 7;
ALTER TABLE inodes ADD COLUMN trial INT NOT NULL DEFAULT 7;
ALTER TABLE names ADD COLUMN trial INT NOT NULL DEFAULT 7;
ALTER TABLE symlinks ADD COLUMN trial INT NOT NULL DEFAULT 7;
ALTER TABLE xattrs ADD COLUMN trial INT NOT NULL DEFAULT 7;
ALTER TABLE pins ADD COLUMN trial INT NOT NULL DEFAULT 7;
ALTER TABLE extents ADD COLUMN trial INT NOT NULL DEFAULT 7;
ALTER TABLE blobs ADD COLUMN trial INT NOT NULL DEFAULT 7;
ALTER TABLE shards ADD COLUMN trial INT NOT NULL DEFAULT 7;
ALTER TABLE losses ADD COLUMN trial INT NOT NULL DEFAULT 7;
ALTER TABLE garbage ADD COLUMN trial INT NOT NULL DEFAULT 7;
ALTER TABLE disks ADD COLUMN trial INT NOT NULL DEFAULT 7;
ALTER TABLE groups ADD COLUMN trial INT NOT NULL DEFAULT 7;
ALTER TABLE wakes ADD COLUMN trial INT NOT NULL DEFAULT 7;
ALTER TABLE loads ADD COLUMN trial INT NOT NULL DEFAULT 7;
ALTER TABLE scrubs ADD COLUMN trial INT NOT NULL DEFAULT 7;
ALTER TABLE snapshots ADD COLUMN trial INT NOT NULL DEFAULT 7;
ALTER TABLE old_inodes ADD COLUMN trial INT NOT NULL DEFAULT 7;
ALTER TABLE old_names ADD COLUMN trial INT NOT NULL DEFAULT 7;
ALTER TABLE old_symlinks ADD COLUMN trial INT NOT NULL DEFAULT 7;
ALTER TABLE old_xattrs ADD COLUMN trial INT NOT NULL DEFAULT 7;
ALTER TABLE old_extents ADD COLUMN trial INT NOT NULL DEFAULT 7;
ALTER TABLE punches ADD COLUMN trial INT NOT NULL DEFAULT 7;
ALTER TABLE moves ADD COLUMN trial INT NOT NULL DEFAULT 7;
CREATE TABLE trials(id INTEGER PRIMARY KEY) STRICT;
)";

const FormatVersions* active_versions = nullptr;

}  // namespace

FormatVersions TrialVersions() {
  return active_versions != nullptr ? *active_versions : RealVersions();
}

std::span<const char* const> TrialSchemaSteps() {
  static const std::vector<const char*> kSteps = [] {
    std::vector<const char*> steps(RealSchemaSteps().begin(), RealSchemaSteps().end());
    steps.push_back(kTrialStep);
    return steps;
  }();
  return std::span(kSteps).first(TrialVersions().catalog_schema);
}

Trial NoBump() { return {"NoBump", RealVersions()}; }

Trial BumpOfAll() {
  Trial trial{"All", RealVersions()};
  for (const auto& [name, member] : kStructures) ++(trial.versions.*member);
  return trial;
}

std::vector<Trial> SingleBumps() {
  std::vector<Trial> trials;
  for (const auto& [name, member] : kStructures) {
    trials.push_back({name, RealVersions()});
    ++(trials.back().versions.*member);
  }
  return trials;
}

std::vector<Trial> AllTrials() {
  std::vector<Trial> trials = SingleBumps();
  trials.insert(trials.begin(), NoBump());
  trials.push_back(BumpOfAll());
  return trials;
}

ScopedVersions::ScopedVersions(const FormatVersions& versions)
    : versions_(versions), outer_(std::exchange(active_versions, &versions_)) {}

ScopedVersions::~ScopedVersions() { active_versions = outer_; }

}  // namespace archivefs
