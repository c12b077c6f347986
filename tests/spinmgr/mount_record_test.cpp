#include "spinmgr/device/mount_record.h"

#include <gtest/gtest.h>

#include "support/fake_env.h"
#include "support/result_matchers.h"

namespace archivefs {
namespace {

class MountRecordTest : public testing::Test {
 protected:
  MountRecordTest() {
    for (const Path& directory : cache_) env_.MakeDirectories(directory);
    Must(ReplaceFile(env_, "/b/label", ""));
    Must(ReplaceFile(env_, "/c/label", ""));
  }

  void Edit(const Path& directory, const std::string& from, const std::string& to) {
    const Path file = env_.Files(directory / "mounts").at(0);
    std::string text = Must(ReadFile(env_, file, kMiB));
    Must(ReplaceFile(env_, file, text.replace(text.find(from), from.size(), to)));
  }

  Result<MountRecord> Load() { return LoadMountRecord(env_, cache_, record_.disk); }

  FakeEnv env_;
  const std::vector<Path> cache_ = {"/a", "/b", "/c"};
  const MountRecord record_{"/mnt/d\n1/x", "/mnt/d\n1",       "ext4", "rw,noatime", "12-34",
                            "naa.5",       PowerMethod::kAta, 99};
};

TEST_F(MountRecordTest, SurvivesAPowerCutAndDamageToOneCopy) {
  EXPECT_TRUE(Load().Is(Code::kNotFound));
  Must(SaveMountRecord(env_, cache_, record_));
  env_.PowerCut(FakeEnv::Unsynced::kDropped);
  EXPECT_THAT(env_.Files("/a"), testing::IsEmpty());
  Edit("/b", "12-34", "12-35");
  EXPECT_EQ(Must(Load()), record_);
  Edit("/c", "ext4", "xfs");
  EXPECT_TRUE(FailsWith(Load(), Code::kCorrupt, "by hand"));
}

TEST_F(MountRecordTest, FailsWhereNoCacheDirectoryCanTakeIt) {
  EXPECT_FALSE(SaveMountRecord(env_, std::span(cache_).first(1), record_));
}

}  // namespace
}  // namespace archivefs
