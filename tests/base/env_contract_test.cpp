// What every Env must do. Running it on both keeps the fake honest.
#include <cerrno>
#include <string>

#include "base/env.h"
#include "support/fake_env.h"
#include "support/result_matchers.h"
#include "support/scratch.h"

namespace archivefs {
namespace {

class EnvContract : public testing::TestWithParam<std::string> {
 protected:
  EnvContract() { fake.MakeDirectories(root); }

  std::string Get(const char* name) { return Must(ReadFile(env, root / name, kMiB)); }
  void Put(const char* name, std::string_view text) { Must(ReplaceFile(env, root / name, text)); }
  std::unique_ptr<File> Open(const char* name, OpenMode mode) {
    return Must(env.Open(root / name, mode));
  }

  const ScratchDirectory scratch;
  const Path root = scratch.path();
  FakeEnv fake;
  Env& env = GetParam() == "Fake" ? fake : Env::Posix();
};

INSTANTIATE_TEST_SUITE_P(Both, EnvContract, testing::Values("Posix", "Fake"),
                         [](const auto& test) { return test.param; });

TEST_P(EnvContract, AbsentPathsAreNotFound) {
  const Path absent = root / "absent";
  EXPECT_TRUE(FailsWith(env.Open(absent, OpenMode::kRead), Code::kNotFound, absent.string()));
  EXPECT_TRUE(FailsWith(env.Open(absent, OpenMode::kReadWrite), Code::kNotFound));
  EXPECT_TRUE(FailsWith(env.Open(absent / "f", OpenMode::kCreate), Code::kNotFound));
  EXPECT_TRUE(FailsWith(env.Remove(absent), Code::kNotFound));
  EXPECT_TRUE(FailsWith(env.Rename(absent, root / "f"), Code::kNotFound));
  EXPECT_TRUE(FailsWith(env.MakeDirectory(absent / "d"), Code::kNotFound));
  EXPECT_TRUE(FailsWith(env.SyncDirectory(absent), Code::kNotFound));
  EXPECT_TRUE(FailsWith(env.List(absent), Code::kNotFound));
  EXPECT_TRUE(FailsWith(env.Stat(absent), Code::kNotFound));
  EXPECT_TRUE(FailsWith(env.Space(absent), Code::kNotFound));
  EXPECT_TRUE(FailsWith(env.Lock(absent / "lock"), Code::kNotFound));
  EXPECT_TRUE(RemoveIfPresent(env, absent));
}

TEST_P(EnvContract, OpenModes) {
  Put("f", "old");
  EXPECT_TRUE(FailsWith(Open("f", OpenMode::kRead)->Write(0, AsBytes("x")), Code::kIo));
  Must(Open("f", OpenMode::kReadWrite)->Write(0, AsBytes("O")));
  Must(Open("f", OpenMode::kCreate)->Write(3, AsBytes("er")));
  EXPECT_EQ(Get("f"), "Older");
  EXPECT_EQ(Must(Open("f", OpenMode::kReplace)->Size()), 0);
}

TEST_P(EnvContract, ReadsAreShortOnlyAtTheEnd) {
  const std::string bytes = RandomBytes(10'000, 1);
  Put("f", bytes);
  const auto file = Open("f", OpenMode::kRead);
  std::string out(6000, '?');
  Must(file->ReadExactly(4000, AsMutableBytes(out)));
  EXPECT_EQ(out, bytes.substr(4000));
  EXPECT_TRUE(FailsWith(file->ReadExactly(4001, AsMutableBytes(out)), Code::kCorrupt));
  EXPECT_EQ(Must(file->Read(9999, AsMutableBytes(out))), 1);
  EXPECT_EQ(Must(file->Read(20'000, AsMutableBytes(out))), 0);
}

TEST_P(EnvContract, HolesAreZerosAndTakeNoSpace) {
  const auto file = Open("f", OpenMode::kCreate);
  Must(file->Write(5 * kGiB, AsBytes("end")));
  std::string out(5, '?');
  Must(file->ReadExactly(5 * kGiB - 2, AsMutableBytes(out)));
  EXPECT_EQ(out, std::string("\0\0end", 5));
  const FileInfo info = Must(env.Stat(root / "f"));
  EXPECT_EQ(info.size, 5 * kGiB + 3);
  EXPECT_LT(info.allocated, kMiB);
}

TEST_P(EnvContract, TruncateAndAllocate) {
  Put("f", "abcdef");
  const auto file = Open("f", OpenMode::kReadWrite);
  Must(file->Truncate(2));
  Must(file->Truncate(4));
  Must(file->Allocate(0));
  Must(file->Allocate(1));
  EXPECT_EQ(Get("f"), std::string("ab\0\0", 4));
  Must(file->Allocate(100'000));
  EXPECT_TRUE(Get("f") == "ab" + std::string(99'998, '\0'));
  EXPECT_GE(Must(env.Stat(root / "f")).allocated, 100'000);
}

TEST_P(EnvContract, OpenFileOutlivesItsName) {
  Put("f", "old");
  const auto file = Open("f", OpenMode::kReadWrite);
  Put("f", "new");
  Must(file->Write(3, AsBytes("er")));
  Must(file->Sync());
  EXPECT_EQ(Get("f"), "new");
  Must(env.Remove(root / "f"));
  std::string out(5, '?');
  Must(file->ReadExactly(0, AsMutableBytes(out)));
  EXPECT_EQ(out, "older");
}

TEST_P(EnvContract, Directories) {
  Must(env.MakeDirectory(root / "d"));
  for (const char* name : {"d/b", "d/\xff", "d/a", "d/B"}) Put(name, name);
  Must(env.MakeDirectory(root / "d"));
  EXPECT_THAT(Must(env.List(root / "d/")), testing::ElementsAre("B", "a", "b", "\xff"));
  EXPECT_TRUE(Must(env.Stat(root / "d")).is_directory);
  EXPECT_FALSE(Must(env.Stat(root / "d/a")).is_directory);

  EXPECT_EQ(env.Remove(root / "d").error().posix, ENOTEMPTY);
  EXPECT_EQ(env.List(root / "d/a").error().posix, ENOTDIR);
  EXPECT_EQ(env.Stat(root / "d/a/b").error().posix, ENOTDIR);
  EXPECT_EQ(env.Open(root / "d", OpenMode::kCreate).error().posix, EISDIR);
  EXPECT_EQ(env.Rename(root / "d", root / "d/e").error().posix, EINVAL);
  EXPECT_TRUE(FailsWith(env.MakeDirectory(root / "d/a"), Code::kIo));

  Must(env.Rename(root / "d", root / "e"));
  EXPECT_EQ(Get("e/a"), "d/a");
  Must(env.MakeDirectory(root / "d"));
  Must(env.Remove(root / "d"));
  EXPECT_THAT(Must(env.List(root)), testing::ElementsAre("e"));
}

TEST_P(EnvContract, LockExcludesUntilDestroyed) {
  auto lock = Must(env.Lock(root / "lock"));
  EXPECT_TRUE(FailsWith(env.Lock(root / "lock"), Code::kBusy));
  lock.reset();
  EXPECT_TRUE(env.Lock(root / "lock"));
}

TEST_P(EnvContract, Space) {
  Put("f", "");
  const SpaceInfo space = Must(env.Space(root));
  EXPECT_GT(space.available, 0);
  EXPECT_LE(space.available, space.total);
  EXPECT_EQ(Must(env.Space(root / "f")).device, space.device);
}

TEST_P(EnvContract, ReadFileHasALimit) {
  Put("f", "12345");
  EXPECT_EQ(Must(ReadFile(env, root / "f", 5)), "12345");
  EXPECT_TRUE(FailsWith(ReadFile(env, root / "f", 4), Code::kInvalid));
}

}  // namespace
}  // namespace archivefs
