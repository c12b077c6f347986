// Names, links, listings and file handles, through a real mount.
#include <dirent.h>
#include <unistd.h>

#include <array>
#include <cstdio>
#include <map>
#include <memory>

#include "fixture.h"
#include "posix_calls.h"

namespace archivefs {
namespace {

using PosixNamesTest = MountTest;

class OpenDirectory {
 public:
  explicit OpenDirectory(const Path& path) : stream_(opendir(path.c_str()), closedir) {
    MustSucceed(stream_ ? 0 : -1);
  }

  const dirent* Next() { return readdir(stream_.get()); }
  DIR* get() { return stream_.get(); }

 private:
  std::unique_ptr<DIR, int (*)(DIR*)> stream_;
};

ino_t ListedInode(const Path& directory, std::string_view name) {
  OpenDirectory listing(directory);
  ino_t found = 0;
  while (const dirent* entry = listing.Next()) {
    if (entry->d_name == name) found = entry->d_ino;
  }
  return found;
}

;

TEST_F(PosixNamesTest, EveryKindOfFileSurvivesGoingCold) {
  Start();
  MustShell(R"sh(cd "$MNT"
    mkdir -p a/b; echo text > a/file; ln a/file a/b/link; ln -s ../file a/b/symlink
    mkfifo fifo; mknod zero c 1 5; mknod block b 259 70000; touch $'odd \n\xff name'
    touch "$(printf 'n%.0s' {1..255})"; chown -h 12:34 a/b/symlink)sh");
  const std::string describe =
      R"sh(find "$MNT" -exec stat -c '%N %F %a %h %u %g %i %s %b %t:%T %x %y %z' {} +)sh";
  const std::string before = MustShell(describe);
  EXPECT_THAT(before, testing::HasSubstr(" 103:11170 "));
  MakeCold();
  EXPECT_EQ(MustShell(describe), before);
  EXPECT_EQ(ReadWholeFile(mount() / "a/b/symlink"), "text\n");
  EXPECT_EQ(StatOf(mount() / "a/file").st_nlink, 2U);
  EXPECT_EQ(StatOf(mount() / "a").st_nlink, 3U);
  EXPECT_EQ(ReadAt(OpenPath(mount() / "zero", O_RDONLY), 0, 3), std::string(3, '\0'));
  EXPECT_EQ(MustShell(R"(echo through > "$MNT/fifo" & cat "$MNT/fifo")"), "through\n");
  EXPECT_EQ(ErrnoAfter(mkdir((mount() / std::string(256, 'n')).c_str(), 0755)), ENAMETOOLONG);
}

TEST_F(PosixNamesTest, RenameRefusesToReplaceOrExchanges) {
  Start();
  MustShell(R"(cd "$MNT"; mkdir -p left/dir right; echo one > right/file)");
  const Path directory = mount() / "left/dir";
  const Path file = mount() / "right/file";
  const auto rename_with = [&](unsigned flags) {
    return ErrnoAfter(renameat2(AT_FDCWD, directory.c_str(), AT_FDCWD, file.c_str(), flags));
  };
  EXPECT_EQ(ListedInode(directory, ".."), StatOf(mount() / "left").st_ino);
  EXPECT_EQ(rename_with(RENAME_NOREPLACE), EEXIST);
  EXPECT_EQ(rename_with(RENAME_EXCHANGE), 0);
  EXPECT_EQ(ListedInode(file, ".."), StatOf(mount() / "right").st_ino);
  Remount();
  EXPECT_EQ(ReadWholeFile(directory), "one\n");
  EXPECT_EQ(StatOf(mount() / "left").st_nlink, 2U);
  EXPECT_EQ(StatOf(mount() / "right").st_nlink, 3U);
}

TEST_F(PosixNamesTest, AnUnlinkedFileLivesUntilItIsClosedOrTheDaemonCrashes) {
  Start();
  const uint64_t empty = FreeBytesOf(mount());
  const auto space_is_back = [&] { return FreeBytesOf(mount()) + kMiB > empty; };
  const std::string data = RandomBytes(4 * kMiB, 1);
  const auto make_orphan = [&] {
    Descriptor file = OpenPath(mount() / "file", O_RDWR | O_CREAT);
    MustSucceed(unlink((mount() / "file").c_str()));
    WriteAt(file, 0, data);
    MustSucceed(fsync(file.get()));
    return file;
  };

  Descriptor file = make_orphan();
  MustCtl({"flush"});
  MustCtl({"evict"});
  EXPECT_TRUE(ReadAt(file, 0, data.size()) == data);
  EXPECT_EQ(MustShell(R"(ls -A "$MNT")"), "");
  EXPECT_FALSE(space_is_back());
  file = {};
  EXPECT_TRUE(Eventually(space_is_back));

  file = make_orphan();
  EXPECT_FALSE(space_is_back());
  KillDaemon();
  Mount();
  EXPECT_TRUE(space_is_back());
  MustCtl({"check"});
}

TEST_F(PosixNamesTest, AListingMeetsEachLastingEntryOnceWhileOthersComeAndGo) {
  Start();
  constexpr int kFiles = 600;  // More than one getdents call of glibc's returns.
  const auto path = [&](const char* kind, int i) {
    return mount() / fmt::format("{}{:060}", kind, i);
  };
  for (int i = 0; i < kFiles; ++i) WriteWholeFile(path(i % 2 == 0 ? "stays" : "goes", i), "");

  std::map<std::string, int> seen;
  OpenDirectory listing(mount());
  for (int i = 0; i < 100; ++i) ++seen[listing.Next()->d_name];
  const long place = telldir(listing.get());
  for (int i = 0; i < kFiles; i += 2) {
    MustSucceed(unlink(path("goes", i + 1).c_str()));
    WriteWholeFile(path("new", i), "");
    // As rsync replaces a file.
    if (i % 4 == 0) MustSucceed(rename(path("new", i).c_str(), path("stays", i).c_str()));
  }
  seekdir(listing.get(), place);
  while (const dirent* entry = listing.Next()) ++seen[entry->d_name];
  for (int i = 0; i < kFiles; i += 2) EXPECT_EQ(seen[path("stays", i).filename().string()], 1) << i;
  EXPECT_EQ(MustShell(R"(ls "$MNT" | wc -l)"), "450\n");
}

TEST_F(PosixNamesTest, FileHandlesSurviveARestartAndNeverOpenAnotherFile) {
  Start();
  MustShell(R"(cd "$MNT"; mkdir -p a/b; echo kept > a/b/kept; echo gone > gone)");
  KernelHandle kept(mount() / "a/b/kept");
  KernelHandle directory(mount() / "a/b");
  KernelHandle deleted(mount() / "gone");
  MustShell(R"(cd "$MNT"; rm gone; mv a c; sync .; echo lost > uncommitted)");
  KernelHandle uncommitted(mount() / "uncommitted");
  KillDaemon();
  Mount();
  MustShell(
      R"(cd "$MNT"; rm -f uncommitted; for i in gone uncommitted {1..9}; do echo > $i; done)");
  Remount();

  const Descriptor top = OpenPath(mount(), O_RDONLY);
  EXPECT_EQ(ReadAt(kept.Open(top), 0, 100), "kept\n");
  // To find a directory's path again the kernel climbs by "..".
  const Descriptor found = directory.Open(top);
  EXPECT_EQ(MustShell(fmt::format("readlink /proc/{}/fd/{}", getpid(), found.get())),
            (mount() / "c/b\n").string());
  EXPECT_EQ(ErrnoAfter(deleted.Open(top).get()), ESTALE);
  EXPECT_EQ(ErrnoAfter(uncommitted.Open(top).get()), ESTALE);
}

}  // namespace
}  // namespace archivefs
