// What `snapshot restore` brings back, and what it refuses to touch.
#include "pool/snapshots/restore.h"

#include "pool/snapshots/diff.h"
#include "tree_fixture.h"

namespace archivefs {
namespace {

class RestoreTest : public TreeFixture {
 protected:
  // From the snapshot "s".
  Result<RestoreReport> Run(const std::string& path, IfDifferent rule = IfDifferent::kRefuse,
                            const std::optional<std::string>& to = {}) const {
    return Restore(pool.meta(), {"s", path, to, rule}, hooks, op);
  }

  void Flag(const std::string& path, uint32_t flags) const {
    Must(SetFlags(pool.meta(), pool.Find(path), flags));
  }

  // Makes the directory "t", with a file of every kind.
  void MakeVariedTree() {
    pool.Put("t/d/file", RandomBytes(100'000, 1));
    pool.Put("t/empty", "");
    Fragment("t/holes", 700);
    Change("t/holes", {.size = 5000});
    HardLink("t/d/file", "t/link");
    Symlink("t/symlink", "d/file");
    Make("t/device", S_IFCHR | 0600, 259);
    Make("t/fifo", S_IFIFO | 0640);
    Make("t/d/bare", S_IFDIR | 01777);
    Tag("t/d", "user.a", "1");
    Tag("t/d/file", "trusted.b", std::string(60'000, 'b'));
    Change("t/d/file", {.mode = 04750, .uid = 7, .gid = 8, .mtime = Timestamp{1, 2}});
    Change("t/d", {.uid = 9, .mtime = Timestamp{3, 4}});
  }

  // All that a user can see of a tree, with its hard links.
  std::map<std::string, std::string> Picture(const std::string& top) const {
    Listing listing = List(top);
    listing[""] = Stat(top);
    std::map<std::string, std::string> picture;
    std::map<InodeId, std::string> first_name;
    for (const auto& [path, inode] : listing) {
      picture[path] =
          fmt::format("{} links, as {}, {}.{}, {}", inode.links,
                      first_name.emplace(inode.id, path).first->second, inode.mtime.seconds,
                      inode.mtime.nanos, std::hash<std::string>()(Describe(inode)));
    }
    return picture;
  }

  void ExpectRefusal(const std::string& path, IfDifferent rule, const std::string& message) {
    const auto before = Picture("");
    EXPECT_TRUE(FailsWith(Run(path, rule), Code::kUnavailable, message));
    EXPECT_EQ(Picture(""), before);
  }

  void ExpectNoOrphans() const {
    EXPECT_THAT(Must(pool.meta().LockForBookkeeping()->inodes.Orphans()), testing::IsEmpty());
    pool.ExpectSoundCatalog();
  }

  RestoreHooks hooks{.show_path = [](const std::string& path) { return path; }};
  OpContext op;
};

TEST_F(RestoreTest, BringsBackATreeExactlyWithoutWakingOrCopying) {
  MakeVariedTree();
  Flag("t/d/file", kImmutableFlag);
  Flag("t/d", kImmutableFlag);
  Snap("s");
  Flag("t/d/file", 0);
  Flag("t/d", 0);
  RemoveTree("t");
  pool.MakeCold();
  const uint64_t starts = pool.starts();

  EXPECT_EQ(Must(Run("")).restored, 10);
  EXPECT_EQ(Must(Run("t", IfDifferent::kRefuse, "a/b/copy")).restored, 10);
  EXPECT_EQ(Must(Run("")).identical, 11);
  EXPECT_EQ(pool.starts(), starts);
  EXPECT_EQ(pool.meta().Lock()->blobs.logged_bytes(), 0);
  EXPECT_EQ(pool.meta().Lock()->blobs.retained_bytes(), 0);

  pool.CutPower();
  Must(pool.Open());
  EXPECT_EQ(Picture("t"), Picture(In("s", "/t")));
  EXPECT_EQ(Picture("a/b/copy"), Picture(In("s", "/t")));
  EXPECT_EQ(Stat("t/link").btime, Stat(In("s", "/t/link")).btime);
  const ChangeList changes = Must(DiffSnapshots(pool.meta(), "s", {}, {}));
  for (const TreeChange& change : changes.first())
    EXPECT_THAT(change.path, testing::StartsWith("/a"));
  ExpectNoOrphans();
}

TEST_F(RestoreTest, RefusesAnyDifferenceBeforeChangingAnythingUnlessTold) {
  MakeVariedTree();
  Snap("s");
  const std::vector<std::pair<std::function<void()>, std::string>> changes = {
      {[&] { pool.Put("t/empty", "new"); }, "/t/empty has been written since"},
      {[&] {
         Must(pool.Write(pool.Find("t/holes"), 1200, "x"));
         Change("t/holes", {.mtime = Stat(In("s", "/t/holes")).mtime});
       },
       "/t/holes has been written since"},
      {[&] { Change("t/fifo", {.mtime = Timestamp{5}}); }, "another modification time"},
      {[&] { Change("t/d", {.mode = 0700}); }, "/t/d has other permissions"},
      {[&] { Change("t/link", {.gid = 1}); }, "/t/link has another owner"},
      {[&] { Tag("t/d", "user.more", "2"); }, "/t/d has other ACLs or extended attributes"},
      {[&] { RemoveTree("t/symlink"), Symlink("t/symlink", "d/elif"); }, "/t/symlink has been"},
      {[&] { RemoveTree("t/d"), Symlink("t/d", ".."); }, "/t/d is another kind of file"},
      {[&] { RemoveTree("t/fifo"), Make("t/fifo", S_IFDIR); }, "/t/fifo is another kind of file"},
      {[&] {
         RemoveTree("t/link"), Must(Run("t/link", IfDifferent::kRefuse, "t/x")),
             Must(Move("t/x", "t/link"));
       },
       "/t/link is no longer a hard link"}};
  for (const auto& [change, reason] : changes) {
    SCOPED_TRACE(reason);
    change();
    RemoveTree("t/device");
    ExpectRefusal("t", IfDifferent::kRefuse, reason);
    EXPECT_GT(Must(Run("t", IfDifferent::kKeep)).kept, 0);
    EXPECT_TRUE(Exists("t/device"));
    ExpectRefusal("t", IfDifferent::kRefuse, "--overwrite");
    EXPECT_GT(Must(Run("t", IfDifferent::kOverwrite)).replaced, 0);
    EXPECT_EQ(Picture("t"), Picture(In("s", "/t")));
  }
  ExpectNoOrphans();
}

TEST_F(RestoreTest, NeverRemovesWhatTheSnapshotLacksOrTouchesWhatIsProtected) {
  pool.Put("d/a", "a");
  pool.Put("d/b", "b");
  Snap("s");
  pool.Delete("d/b");
  pool.Put("d/b/new", "new");
  ExpectRefusal("d", IfDifferent::kOverwrite, "/d/b is a directory now, and not empty");
  Must(Move("d/b", "d/c"));

  pool.Put("d/a", "edited");
  for (const uint32_t flag : {kImmutableFlag, kAppendOnlyFlag}) {
    Flag("d/a", flag);
    ExpectRefusal("d", IfDifferent::kOverwrite, "/d/a is immutable or append-only");
    Flag("d/a", 0);
    Flag("d", flag);
    ExpectRefusal("d/a", IfDifferent::kOverwrite, "/d/a is in an immutable or append-only");
    Flag("d", 0);
  }
  Flag("d", kImmutableFlag);
  ExpectRefusal("d/b", IfDifferent::kRefuse, "chattr");
  Flag("d", 0);
  Flag("d", kAppendOnlyFlag);
  Must(Run("d/b"));
  Flag("d", 0);
  Must(Run("d", IfDifferent::kOverwrite));
  EXPECT_EQ(Must(pool.Get("d/a")), "a");
  EXPECT_EQ(Must(pool.Get("d/c/new")), "new");
}

TEST_F(RestoreTest, MakesMissingParentsAndFollowsNoSymlink) {
  pool.Put("a/b/file", "file");
  pool.Put("elsewhere/b/other", "");
  Change("a", {.mode = 0700, .uid = 5});
  Symlink("alias", "a");
  Snap("s");
  RemoveTree("a");
  Symlink("a", "elsewhere");
  ExpectRefusal("a/b/file", IfDifferent::kOverwrite, "/a is a symbolic link");
  RemoveTree("a");
  Must(Run(In("s", "/a/b/file")));
  EXPECT_EQ(Picture("a"), Picture(In("s", "/a")));

  EXPECT_EQ(Must(Run("a/b/file", IfDifferent::kRefuse, "elsewhere")).path, "/elsewhere/file");
  Make("blank", S_IFDIR | 0777);
  Must(Run("a", IfDifferent::kRefuse, "blank"));
  EXPECT_EQ(Picture("blank"), Picture("a"));

  const auto before = Picture("");
  EXPECT_TRUE(FailsWith(Run("a/none"), Code::kInvalid, "has no /a/none"));
  EXPECT_TRUE(FailsWith(Run("alias/b"), Code::kInvalid, "/alias is a symbolic link"));
  for (const std::string& to : {In("s", "/x"), "x/" + std::string(256, 'n'), std::string("x/../y")})
    EXPECT_TRUE(FailsWith(Run("a", IfDifferent::kRefuse, to), Code::kInvalid)) << to;
  EXPECT_EQ(Picture(""), before);
}

TEST_F(RestoreTest, JoinsAHardLinkThatSurvivedOnlyIfItIsUnchanged) {
  pool.Put("one/a", "a");
  pool.Put("one/b", "b");
  Make("two", S_IFDIR | 0755);
  HardLink("one/a", "two/a");
  HardLink("one/b", "two/b");
  Snap("s");
  RemoveTree("two");
  pool.Put("one/b", "edited");
  Must(Run("two"));
  EXPECT_EQ(pool.Find("two/a"), pool.Find("one/a"));
  EXPECT_EQ(Must(pool.Get("two/b")), "b");
  EXPECT_EQ(Must(pool.Get("one/b")), "edited");
}

TEST_F(RestoreTest, AfterAKillEachFileIsWholeOrAbsentAndAnotherRunFinishes) {
  struct Killed {};
  MakeVariedTree();
  Flag("t/d", kImmutableFlag);
  Snap("s");
  Flag("t/d", 0);
  const auto whole = Picture(In("s", "/t"));
  for (int moment = 0;; ++moment) {
    Flag("t/d", 0);
    RemoveTree("t");
    int reports = 0;
    op.progress = [&](std::string_view step, uint64_t, uint64_t) {
      if (step != "restoring" || reports++ != moment) return;
      Must(pool.meta().Commit());
      throw Killed();
    };
    try {
      Must(Run("t"));
      ASSERT_GT(moment, 10);
      return;
    } catch (const Killed&) {
      pool.CutPower();
    }
    Must(pool.Open());
    ExpectNoOrphans();
    for (const auto& [path, inode] : List("")) {
      if (S_ISDIR(inode.mode)) continue;
      EXPECT_TRUE(Describe(inode) == Describe(Stat(In("s", path)))) << path;
    }
    op = {};
    Must(Run("t"));
    ASSERT_EQ(Picture("t"), whole) << moment;
  }
}

TEST_F(RestoreTest, KeepsAFileThatAUserMakesWhileItIsBeingRestored) {
  pool.Put("d/a", "old");
  pool.Put("d/b", "b");
  Snap("s");
  RemoveTree("d");
  op.progress = [&](std::string_view step, uint64_t done, uint64_t) {
    if (step == "restoring" && done > 0 && !Exists("d/a")) pool.Put("d/a", "the user's");
  };
  EXPECT_TRUE(FailsWith(Run("d"), Code::kUnavailable, "changed meanwhile: /d/a has been written"));
  EXPECT_EQ(Must(pool.Get("d/a")), "the user's");
  EXPECT_EQ(Must(pool.Get("d/b")), "b");
  ExpectNoOrphans();
}

TEST_F(RestoreTest, SaysSoIfItsDirectoryOrItsSnapshotIsDeletedMeanwhile) {
  Fragment("d/image", 1200);
  Snap("s");
  RemoveTree("d");
  op.progress = [&](std::string_view step, uint64_t done, uint64_t) {
    if (step == "restoring" && done > 0 && Exists("d")) RemoveTree("d");
  };
  EXPECT_TRUE(FailsWith(Run("d"), Code::kUnavailable, "/d/image was being changed"));
  op.progress = [&](std::string_view step, uint64_t done, uint64_t) {
    if (step == "restoring" && done > 0) Must(DeleteSnapshot(pool.meta(), "s"));
  };
  EXPECT_TRUE(FailsWith(Run("d"), Code::kUnavailable, "was deleted meanwhile"));
  EXPECT_FALSE(Exists("d/image"));
  ExpectNoOrphans();
}

TEST_F(RestoreTest, AFileIsIdenticalWhileACompactionHasMovedOnlyItsCopy) {
  Fragment("image", 900);
  Snap("s");
  pool.Delete("image");
  Must(Run("image"));
  pool.Flush();
  ExtentMove move;
  {
    const MetaStore::Txn catalog = Must(pool.meta().LockForUpdate());
    const Extent first =
        Must(catalog->extents.Within(Must(ResolvePath(*catalog, "image")).id, kWholeFile, 1)).at(0);
    const Blob target{.id = catalog->blobs.NewId(), .state = BlobState::kSealed, .length = 1000};
    Must(catalog->blobs.Insert(target));
    move = {first.blob, target.id, 100, {{first.blob_start, 900}}};
    Must(catalog->extents.BeginMove(move));
    ASSERT_TRUE(Must(catalog->extents.ContinueMove(move)));
  }
  EXPECT_EQ(Must(Run("image")).identical, 1);
}

TEST_F(RestoreTest, TheWorkForADeepTreeIsInProportionToItsDepth) {
  const auto work_for_depth = [&](int depth) {
    const std::string top = std::to_string(depth);
    InodeId directory = Make(top, S_IFDIR | 0755);
    for (int level = 0; level < depth; ++level)
      directory = Must(MakeNode(pool.meta(), {}, directory, "d", S_IFDIR | 0755)).id;
    Snap(top);
    const uint64_t before = work();
    EXPECT_EQ(Must(Restore(pool.meta(), {top, top, top + " again"}, hooks, {})).restored,
              depth + 1);
    EXPECT_EQ(Must(DiffSnapshots(pool.meta(), top, {}, {})).count(ChangeKind::kAdded), depth + 1);
    return work() - before;
  };
  const uint64_t for_shallow = work_for_depth(100);
  EXPECT_LT(work_for_depth(2000), for_shallow * 25);
}

}  // namespace
}  // namespace archivefs
