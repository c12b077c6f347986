#include "base/result.h"

#include <cerrno>
#include <memory>

#include "support/result_matchers.h"

namespace archivefs {
namespace {

TEST(Result, TryYieldsTheValueOrReturnsTheError) {
  const auto doubled = [](Result<std::unique_ptr<int>> input) -> Result<int> {
    const std::unique_ptr<int> value = TRY(std::move(input));
    return 2 * *value;
  };
  EXPECT_EQ(Must(doubled(std::make_unique<int>(4))), 8);
  EXPECT_TRUE(FailsWith(doubled(Fail(Code::kBusy, "try {}", "later")), Code::kBusy, "try later"));
}

TEST(Result, ContextKeepsTheCause) {
  const Error error = Fail("disk {1}", SystemError("cannot read", EIO).value()).value();
  EXPECT_EQ(error.message, "disk {1}: cannot read: Input/output error");
  EXPECT_EQ(error.code, Code::kIo);
  EXPECT_EQ(error.posix, EIO);
}

TEST(Result, OnlyRefusalsAndFullDisksShowTheirErrno) {
  EXPECT_EQ(ErrnoOf(Status(Refuse(ENOENT))), ENOENT);
  EXPECT_EQ(ErrnoOf(Status(SystemError("shard", ENOENT))), EIO);
  EXPECT_EQ(ErrnoOf(Status(SystemError("shard", EACCES))), EIO);
  EXPECT_EQ(ErrnoOf(Status(SystemError("log", ENOSPC))), ENOSPC);
  EXPECT_EQ(ErrnoOf(Status(SystemError("log", EDQUOT))), ENOSPC);
  EXPECT_EQ(ToErrno({Code::kCorrupt}), EIO);
  EXPECT_EQ(ToErrno({Code::kCancelled}), EINTR);
}

}  // namespace
}  // namespace archivefs
