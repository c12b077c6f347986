#include <sys/stat.h>

#include <array>
#include <boost/filesystem/operations.hpp>

#include "base/descriptor.h"
#include "base/env.h"
#include "support/result_matchers.h"
#include "support/scratch.h"

namespace archivefs {
namespace {

TEST(PosixEnv, MakesThingsForTheOwnerOnly) {
  const ScratchDirectory scratch;
  const mode_t mask = umask(0);
  Must(Env::Posix().MakeDirectory(scratch.path() / "d"));
  Must(ReplaceFile(Env::Posix(), scratch.path() / "f", "secret"));
  Must(Env::Posix().Lock(scratch.path() / "lock"));
  umask(mask);
  EXPECT_EQ(boost::filesystem::status(scratch.path() / "d").permissions(), 0700);
  EXPECT_EQ(boost::filesystem::status(scratch.path() / "f").permissions(), 0600);
  EXPECT_EQ(boost::filesystem::status(scratch.path() / "lock").permissions(), 0600);
}

TEST(PosixEnv, StrayFifoDoesNotHang) {
  const ScratchDirectory scratch;
  const Path fifo = scratch.path() / "fifo";
  ASSERT_EQ(mkfifo(fifo.c_str(), 0600), 0);
  std::array<uint8_t, 1> byte{};
  EXPECT_TRUE(FailsWith(Must(Env::Posix().Open(fifo, OpenMode::kRead))->Read(0, byte), Code::kIo));
}

TEST(PosixEnv, HintsChangeNoBytes) {
  const ScratchDirectory scratch;
  const auto file = Must(Env::Posix().Open(scratch.path() / "f", OpenMode::kCreate));
  const std::string bytes = RandomBytes(100'000, 1);
  Must(file->Write(0, AsBytes(bytes)));
  for (const File::Hint hint : {File::Hint::kDone, File::Hint::kWriteBack, File::Hint::kWillRead}) {
    file->Advise(hint, {});
    Must(file->AwaitWriteBack({}));
  }
  EXPECT_TRUE(Must(ReadFile(Env::Posix(), scratch.path() / "f", kMiB)) == bytes);
}

TEST(Descriptor, ClosesWhenItsLastOwnerLetsGo) {
  std::array<int, 2> ends{};
  ASSERT_EQ(pipe(ends.data()), 0);
  const Descriptor reading(ends[0]);
  Descriptor writing;
  {
    Descriptor first(ends[1]);
    writing = std::move(first);
  }
  EXPECT_EQ(write(writing.get(), "x", 1), 1);
  writing = Descriptor();
  std::array<char, 2> got{};
  EXPECT_EQ(read(reading.get(), got.data(), got.size()), 1);
  EXPECT_EQ(read(reading.get(), got.data(), got.size()), 0);
}

}  // namespace
}  // namespace archivefs
