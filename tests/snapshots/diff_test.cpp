// What `snapshot diff` lists, and how much work that takes.
#include "pool/snapshots/diff.h"

#include <random>

#include "tree_fixture.h"

namespace archivefs {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

class DiffTest : public TreeFixture {
 protected:
  // As "+added", "*changed", "-removed" and "old>new", in the order of the paths.
  std::vector<std::string> Diff(const std::string& from,
                                const std::optional<std::string>& to = {}) const {
    std::vector<std::string> lines;
    const ChangeList changes = Must(DiffSnapshots(pool.meta(), from, to, {}));
    for (const TreeChange& change : changes.first()) {
      lines.push_back(change.kind == ChangeKind::kRenamed
                          ? change.path + ">" + change.new_path
                          : "+*>-"[static_cast<size_t>(change.kind)] + change.path);
    }
    return lines;
  }

  void ChangeSomething(std::mt19937_64& random) {
    std::vector<std::string> directories = {""};
    for (const auto& [path, inode] : List("")) {
      if (S_ISDIR(inode.mode)) directories.push_back(path);
    }
    const auto any_path = [&] {
      const std::string& directory = directories[random() % directories.size()];
      return fmt::format("{}/{}", directory, random() % 3);
    };
    const std::string path = any_path();
    const std::string other = any_path();
    const bool is_file = Exists(path) && S_ISREG(Stat(path).mode);
    const uint64_t choice = random() % 8;
    pool.clock.Advance(1s);
    if (!Exists(path)) {
      Make(path, choice < 3 ? S_IFDIR | 0755 : S_IFREG | 0644);
    } else if (choice < 3) {
      std::ignore = Move(path, other, choice == 0 ? RenameMode::kExchange : RenameMode::kReplace);
    } else if (choice == 3) {
      RemoveTree(path);
    } else if (is_file && choice < 6 && !Exists(other)) {
      HardLink(path, other);
    } else if (is_file) {
      Must(pool.Write(pool.Find(path), 0, std::to_string(random())));
    } else {
      Tag(path, "user.tag", std::to_string(random()));
    }
  }

  // Applies the listed changes to the paths of one snapshot, which must give those of the other.
  void ExpectDiffLeadsFromOneToTheOther(const std::string& from, const std::string& to) const {
    std::map<ChangeKind, std::map<std::string, std::string>> listed;
    const ChangeList changes = Must(DiffSnapshots(pool.meta(), from, to, {}));
    for (const TreeChange& change : changes.first())
      ASSERT_TRUE(listed[change.kind].emplace(change.path, change.new_path).second) << change.path;

    Listing rest = List(In(to));
    std::map<std::string, std::string> moved_to = {{"", ""}};
    for (const auto& [path, inode] : List(In(from))) {
      if (listed[ChangeKind::kRemoved].erase(path) > 0) continue;
      const auto renamed = listed[ChangeKind::kRenamed].extract(path);
      const size_t slash = path.rfind('/');
      moved_to[path] =
          renamed ? renamed.mapped() : moved_to.at(path.substr(0, slash)) + path.substr(slash);
      const auto now = rest.extract(moved_to[path]);
      ASSERT_TRUE(now) << path << " is not at " << moved_to[path];
      EXPECT_EQ(listed[ChangeKind::kChanged].erase(now.key()) > 0,
                Describe(inode) != Describe(now.mapped()))
          << path;
    }
    for (const auto& [path, inode] : rest)
      EXPECT_EQ(listed[ChangeKind::kAdded].erase(path), 1) << path;
    for (const auto& [kind, paths] : listed) EXPECT_THAT(paths, IsEmpty());
  }
};

TEST_F(DiffTest, ListsEachKindOfChangeInEitherDirection) {
  for (const char* path : {"edited", "gone/a", "moved/inside", "old name", "private", "same"})
    pool.Put(path, path);
  Snap("before");
  EXPECT_THAT(Diff("before"), IsEmpty());

  pool.Put("edited", "again");
  RemoveTree("gone");
  pool.Put("new/b", "b");
  Must(Move("moved", "new/moved"));
  Must(Move("old name", "other name"));
  Change("private", {.mode = 0600});
  const auto forwards = ElementsAre("*/edited", "-/gone", "-/gone/a", "/moved>/new/moved", "+/new",
                                    "+/new/b", "/old name>/other name", "*/private");
  EXPECT_THAT(Diff("before"), forwards);
  Snap("after");
  pool.Put("later", "");
  EXPECT_THAT(Diff("before", "after"), forwards);
  EXPECT_THAT(Diff("after", "before"),
              ElementsAre("*/edited", "+/gone", "+/gone/a", "-/new", "-/new/b", "/new/moved>/moved",
                          "/other name>/old name", "*/private"));
  EXPECT_THAT(Diff("after", "after"), IsEmpty());
  EXPECT_TRUE(FailsWith(DiffSnapshots(pool.meta(), "after", "x", {}), Code::kInvalid, "\"x\""));
}

TEST_F(DiffTest, SeesAFileThatWasReplacedOrWhoseTimeWasPutBack) {
  pool.Put("saved", "one");
  pool.Put("encrypted", "clear");
  const Timestamp mtime = Stat("encrypted").mtime;
  Snap("s");
  pool.Put("saved.tmp", "two");
  Must(Move("saved.tmp", "saved"));
  Must(pool.Write(pool.Find("encrypted"), 1, "XX"));
  Change("encrypted", {.mtime = mtime});
  EXPECT_THAT(Diff("s"), ElementsAre("*/encrypted", "*/saved"));
}

TEST_F(DiffTest, AccountsForEveryPathAfterRandomChanges) {
  std::mt19937_64 random(1);
  for (int version = 0; version < 24; ++version) {
    for (int change = 0; change < (version == 0 ? 60 : 15); ++change) ChangeSomething(random);
    Snap(std::to_string(version));
    for (const int back : {1, 2, 5}) {
      if (back > version) break;
      SCOPED_TRACE(fmt::format("version {}, and {} before", version, back));
      ExpectDiffLeadsFromOneToTheOther(std::to_string(version - back), std::to_string(version));
      ExpectDiffLeadsFromOneToTheOther(std::to_string(version), std::to_string(version - back));
    }
  }
}

TEST_F(DiffTest, TakesNoMoreWorkInALargeTree) {
  const auto work_for_one_change = [&](const std::string& name) {
    Snap(name);
    pool.Put("d/new " + name, "new");
    Must(Move("d/image " + name, "d/renamed " + name));
    Snap(name + " changed");
    const uint64_t before = work();
    EXPECT_EQ(Diff(name).size(), 2);
    EXPECT_EQ(Diff(name + " changed", name).size(), 2);
    return work() - before;
  };
  Fragment("d/image small", 1);
  const uint64_t in_small = work_for_one_change("small");
  for (int i = 0; i < 2000; ++i) pool.Create(fmt::format("d/{}", i));
  Fragment("d/image large", 2000);
  // Work is counted in coarse steps. Reading either the names or the extents would take ten times
  // this.
  EXPECT_LT(work_for_one_change("large"), in_small * 2);
}

TEST_F(DiffTest, TheWorkForARemovedTreeIsInProportionToItsSize) {
  const auto work_for_removing = [&](int files) {
    for (int i = 0; i < files; ++i) pool.Create(fmt::format("d/{}", i));
    Snap(std::to_string(files));
    RemoveTree("d");
    Snap(fmt::format("without {}", files));
    const uint64_t before = work();
    EXPECT_EQ(Diff(std::to_string(files), fmt::format("without {}", files)).size(), files + 1);
    return work() - before;
  };
  const uint64_t for_few = work_for_removing(100);
  EXPECT_LT(work_for_removing(2000), for_few * 22);
}

TEST_F(DiffTest, FailsIfTheSnapshotIsDeletedMeanwhile) {
  Snap("s");
  const OpContext op{.progress = [&](auto...) { Must(DeleteSnapshot(pool.meta(), "s")); }};
  EXPECT_TRUE(FailsWith(DiffSnapshots(pool.meta(), "s", {}, op), Code::kUnavailable, "deleted"));
}

TEST(ChangeList, KeepsTheFirstPathsWithinItsMemoryAndCountsAll) {
  ChangeList changes;
  for (char c = 'z'; c >= 'a'; --c) changes.Add({std::string(kMiB, c), ChangeKind::kAdded});
  EXPECT_EQ(changes.count(ChangeKind::kAdded), 26);
  EXPECT_EQ(changes.left_out(), 10);
  EXPECT_EQ(changes.first().rbegin()->path[0], 'p');
}

}  // namespace
}  // namespace archivefs
