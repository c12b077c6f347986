// archivectl extract, where the destination or the circumstances are awkward.
#include <fcntl.h>
#include <sys/stat.h>

#include "fixture.h"

#include <array>

namespace archivefs {
namespace {

using ExtractVerbTest = MountTest;
using testing::HasSubstr;

TEST_F(ExtractVerbTest, GoesOnPastFilesThatAreTooLarge) {
  Start();
  MustShell(R"(cd mnt; echo boot > image; truncate -s 20T image; ln image link
    truncate -s 1G hole; echo small > small; archivectl flush)");
  Unmount();
  const Exit exit = Shell("ulimit -f 20000; archivectl extract out");
  EXPECT_EQ(exit.code, 1) << exit;
  for (const char* name : {"/image: ", "/link: ", "/hole: "})
    EXPECT_THAT(exit.out, HasSubstr(name));
  EXPECT_EQ(MustShell("ls -A out; cat out/small"), "small\nsmall\n");
}

TEST_F(ExtractVerbTest, AFileThatDoesNotFitLeavesItsRoomToTheOthers) {
  Start();
  // The first part of the large file fits, but leaves too little for the file that comes next.
  MustShell(R"(head -c 7M /dev/urandom > mnt/large; archivectl flush
    head -c 2M /dev/urandom | tee small > mnt/small; archivectl flush
    head -c 7M /dev/urandom >> mnt/large; archivectl flush
    head -c 9M /dev/urandom > mnt/alone; archivectl flush
    echo last > mnt/last; archivectl flush
    mkdir tight; mount -t tmpfs -o size=8704k none tight)");
  Unmount();
  EXPECT_THAT(CtlJson({"extract", "tight/out"}, 1)["errors"].get<std::vector<std::string>>(),
              testing::ElementsAre("/large: cannot write it: No space left on device",
                                   "/alone: cannot write it: No space left on device"));
  EXPECT_EQ(MustShell("cmp small tight/out/small; ls -A tight/out"), "last\nsmall\n");
}

TEST_F(ExtractVerbTest, NamesAFileWhoseXattrIsRefusedAndKeepsItsContents) {
  Start();
  MustShell(R"(echo text > mnt/file; setfattr -n user.colour -v blue mnt/file; archivectl flush
    mkdir plain; mount -t ramfs none plain)");
  Unmount();
  EXPECT_THAT(MustCtl({"extract", "plain/out"}, 3),
              HasSubstr("/file was extracted without its attribute user.colour"));
  EXPECT_EQ(ReadWholeFile(root() / "plain/out/file"), "text\n");
}

// The files alternate between two branches, so the directory that was used last is always far away.
TEST_F(ExtractVerbTest, ADeepTreeTakesLinearTimeAndFewDescriptors) {
  Start();
  const auto opens_at_depth = [&](int depth) {
    std::array<Descriptor, 2> branches;
    for (size_t i = 0; i < branches.size(); ++i) {
      const Path top = mount() / fmt::format("{}-{}", depth, i);
      EXPECT_EQ(mkdir(top.c_str(), 0750), 0);
      branches[i] = Descriptor(open(top.c_str(), O_RDONLY));
    }
    for (int level = 0; level < depth; ++level) {
      for (Descriptor& at : branches) {
        EXPECT_EQ(symlinkat("target", at.get(), "link"), 0);
        EXPECT_EQ(mkdirat(at.get(), "directory", 0750), 0);
        at = Descriptor(openat(at.get(), "directory", O_RDONLY));
      }
    }
    branches = {};
    MustCtl({"flush"});
    Unmount();
    // LeakSanitizer cannot work under strace.
    const std::string opens = MustShell(fmt::format(R"sh(
      (ulimit -n 64; ASAN_OPTIONS=detect_leaks=0 strace -f --seccomp-bpf -e openat -o trace \
         archivectl extract --path {0}-0 --path {0}-1 out{0} > /dev/null)
      grep -c O_DIRECTORY trace)sh",
                                                    depth));
    Mount();
    const auto listing = [&](const std::string& top) {
      return MustShell(fmt::format("find {}/{}-? -printf '%d %f %y %m %T@\\n' | sort", top, depth));
    };
    EXPECT_EQ(listing(fmt::format("out{}", depth)), listing("mnt"));
    return std::stoi(opens);
  };
  const int shallow = opens_at_depth(80);
  EXPECT_LT(opens_at_depth(320), 6 * shallow);
}

TEST_F(ExtractVerbTest, WorksOnACopyOfAMountedPoolButNotOnItsDisks) {
  Start({.witness = true});
  MustShell(R"(echo text > mnt/file; archivectl flush; archivectl sleep
    mkdir copy alias; cp -a d? copy; for n in 1 2 3 4 5 6; do ln -s ../d$n alias; done)");
  const std::vector<std::string> commands = PowerLog();
  MustShell("archivectl extract --to out copy/*");
  EXPECT_EQ(ReadWholeFile(root() / "out/file"), "text\n");
  for (const std::string disks : {"", "d?", "alias/*", "--copy alias/*", "copy/d[1-5] d6"}) {
    const Exit exit = Shell("archivectl extract --to refused " + disks);
    EXPECT_EQ(exit.code, 1) << disks;
    EXPECT_THAT(exit.err, HasSubstr("unmount it first")) << disks;
  }
  EXPECT_EQ(PowerLog(), commands);

  Unmount();
  const std::vector<std::string> at_unmount = PowerLog();
  MustShell("flock cache1/lock archivectl extract --copy --to again copy/*; cmp {out,again}/file");
  EXPECT_EQ(PowerLog(), at_unmount);
}

}  // namespace
}  // namespace archivefs
