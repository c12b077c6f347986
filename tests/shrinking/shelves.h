// A pool of several groups, and a record of what its files must hold.
#pragma once

#include <gtest/gtest.h>

#include <map>
#include <string>
#include <utility>
#include <vector>

#include "../recovery/recover_fixture.h"

namespace archivefs {

inline constexpr GroupId kOld{0};
inline constexpr GroupId kNew{1};

// Groups of three disks, 2 + 1, of which one can spin at a time.
inline TestShape Shelves(size_t groups = 2, uint64_t disk_size = 64 * kMiB) {
  TestShape shape = disaster::TwoGroups();
  shape.disks = 3 * groups;
  shape.disk_size = disk_size;
  return shape;
}

class Archive : public TestPool {
 public:
  using TestPool::TestPool;

  // Writes a file, and flushes it to one group.
  void Store(GroupId group, const std::string& path, uint64_t size) {
    files[path] = RandomBytes(size, ++seed_);
    const InodeId file = Create(path);
    const std::string_view bytes = files[path];
    for (uint64_t at = 0; at < size; at += kMiB) {
      Must(Write(file, at, bytes.substr(at, kMiB)));
      disaster::FlushTo(*this, Raw(group));
    }
    (*this)->writer().Finish(file);
    MakeCold();
  }

  void Remove(const std::string& path) {
    Delete(path);
    files.erase(path);
  }

  void ExpectFiles() {
    (*this)->store().EvictAll();
    for (const auto& [path, bytes] : files) EXPECT_TRUE(Must(Get(path)) == bytes) << path;
  }

  void ExpectSound() {
    EXPECT_EQ(Report().health, Health::kOk) << Problems();
    ExpectFiles();
    EXPECT_TRUE(Must((*this)->Scrub({100}, {})).all_well());
    ExpectSoundCatalog();
  }

  void LoseCacheAndRecover() {
    if (operator->() != nullptr) CutPower();
    disaster::EmptyCache(*this);
    EXPECT_THAT(disaster::MustRecover(*this).lost.files, testing::IsEmpty());
    Must(Open());
  }

  std::string Problems() const {
    std::string text;
    for (const Problem& problem : Report().problems)
      text += problem.what + ": " + problem.cure + "\n";
    return text;
  }

  std::vector<size_t> DisksOf(GroupId group) { return disaster::DisksOf(*this, Raw(group)); }
  uint64_t ColdBytes(GroupId group) const { return Must(meta().Lock()->blobs.ColdBytes(group)); }
  bool IsGone(GroupId group) const { return meta().Lock()->disks[group].gone(); }

  std::map<std::string, std::string> files;

 private:
  uint64_t seed_ = 0;
};

// Calls `action` at the `count`th report of progress in moving.
inline OpContext WhileMoving(int count, std::function<void()> action) {
  return {.progress = [count, action = std::move(action)](std::string_view step, uint64_t,
                                                          uint64_t) mutable {
    if (step == "moving" && --count == 0) action();
  }};
}

}  // namespace archivefs
