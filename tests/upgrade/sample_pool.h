// The frozen pools of tests/data, whose README.md says what is in them.
#pragma once

#include <gtest/gtest.h>

#include <map>
#include <memory>
#include <string>
#include <tuple>
#include <vector>

#include "config/loader.h"
#include "pool/pool.h"
#include "pool/recovery/recover.h"
#include "support/disk_layout.h"
#include "support/fake_clock.h"
#include "support/fake_env.h"
#include "support/result_matchers.h"
#include "trial.h"

namespace archivefs {

inline constexpr int kColdLines = 48'000;  // The length of dir/cold: more than one stripe.

// What `seq 1 last` prints.
std::string CountTo(int last);

// Unpacks the frozen pool of a format into a real directory.
void UnpackSample(uint32_t format, const Path& top);

// Checks the contents and attributes of what a frozen pool had flushed.
void ExpectFlushedFiles(Pool& pool);

std::string ContentsOf(Pool& pool, const std::string& path);

// A frozen pool in a FakeEnv. Its cache directory is a device of its own.
class SamplePool {
 public:
  static constexpr const char* kCache = "/pool/cache";
  static constexpr const char* kMirror = "/pool/mirror";

  explicit SamplePool(uint32_t format, uint64_t seed = 0);

  Pool& operator*() const { return *pool_; }
  Pool* operator->() const { return pool_.get(); }

  // Gives the closed pool a second cache directory, without opening its catalog.
  void AddMirror();

  Status Open();
  void Close();
  void Forget() { pool_.reset(); }  // Destroys the pool without closing it.
  Result<RecoverReport> Recover();

  void Put(const std::string& name, const std::string& contents) const;

  // Updates and deletes rows that the frozen pool wrote, in every table where it has some.
  void ChangeOldRows() const;
  void ExpectChangedFiles() const;

  // Checks all that the frozen pool held, flushed or not.
  void ExpectOriginalFiles() const;

  // Checks the catalog's invariants, that a scrub finds nothing, and the pool's status.
  void ExpectSound() const;

  // Writes a full backup, and then one with the changes of ChangeOldRows. Destroys the cache
  // directories, recovers from the data disks, and checks that nothing is missing.
  void ChangeFlushAndRecover();

  // The contents of the files below `directory`, by name.
  std::map<std::string, std::string> FilesIn(const Path& directory);

  // The version in the frame with which a file starts.
  uint32_t VersionOf(const Path& file);

  // The schema version in the header of a cache directory's main catalog file.
  uint32_t SchemaIn(const Path& cache = kCache);

  FakeEnv env;

 private:
  Config config();
  Platform platform() {
    return {.env = &env, .clock = &clock_, .executor = &executor_, .power_timer_thread = false};
  }

  FakeClock clock_;
  InlineExecutor executor_;
  std::unique_ptr<Pool> pool_;
};

// Runs for a format and a trial, whose versions are in force throughout the test.
class SampleTest : public testing::TestWithParam<std::tuple<uint32_t, Trial>> {
 public:
  static std::string Name(const testing::TestParamInfo<ParamType>& info) {
    return fmt::format("Format{}_{}", std::get<0>(info.param), std::get<1>(info.param).name);
  }

 protected:
  static uint32_t format() { return std::get<0>(GetParam()); }
  static const FormatVersions& versions() { return std::get<1>(GetParam()).versions; }

 private:
  const ScopedVersions scope_{versions()};
};

// A new format fails every test until it has a frozen pool.
inline auto EachFormatWith(const std::vector<Trial>& trials) {
  return testing::Combine(testing::Range(uint32_t{1}, kFormatVersion + 1),
                          testing::ValuesIn(trials));
}

}  // namespace archivefs
