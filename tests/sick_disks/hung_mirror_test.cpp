// A pool with a cache mirror that hangs.
#include <gtest/gtest.h>

#include "../pool/test_pool.h"
#include "pool/recovery/recover.h"

namespace archivefs {
namespace {

class PoolWithHungMirror : public testing::TestWithParam<const char*> {
 protected:
  PoolWithHungMirror() {
    pool.Put("cold", "cold data");
    pool.MakeCold();
    pool.Put("logged", "logged data");
    Must(pool.meta().Commit());
  }

  void Hang(std::optional<FakeEnv::Op> only = {}) {
    pool.SetFault([only](FakeEnv::Op op, const Path& path) -> std::optional<Error> {
      if (op == only.value_or(op) && path.string().starts_with(GetParam())) {
        throw HangingExecutor::Hang();
      }
      return std::nullopt;
    });
  }

  void EndHang() {
    pool.SetFault(nullptr);
    pool.ResumeHungCalls();
  }

  void ExpectFiles() const {
    EXPECT_EQ(Must(pool.Get("cold")), "cold data");
    EXPECT_EQ(Must(pool.Get("logged")), "logged data");
  }

  void ExpectNamedAsHung() const {
    const PoolStatus status = pool.Report();
    EXPECT_EQ(status.health, Health::kDegraded);
    for (const MirrorStatus& directory : status.cache_directories) {
      EXPECT_EQ(directory.problem.find("hung") != std::string::npos, directory.path == GetParam());
    }
  }

  TestPool pool{{.caches = 2}};
};

TEST_P(PoolWithHungMirror, ServesVerbsAndOpensAgain) {
  using Op = FakeEnv::Op;
  for (const auto only : {std::optional<Op>(), {Op::kRead}, {Op::kWrite}, {Op::kSync}}) {
    const std::string contents = RandomBytes(100 * kKiB, only ? static_cast<unsigned>(*only) : 0);
    Hang(only);
    pool.Put("new", contents);
    pool.Flush();
    ExpectFiles();
    EXPECT_TRUE(Must(pool->Scrub({100}, {})).all_well());
    ExpectNamedAsHung();
    pool.Kill();
    Must(pool.Open());
    ExpectNamedAsHung();
    pool.Close();

    EndHang();
    Must(pool.Open());
    EXPECT_EQ(pool.Report().health, Health::kOk);
    EXPECT_TRUE(Must(pool.Get("new")) == contents);
  }
}

TEST_P(PoolWithHungMirror, RecoverGoesOnWithoutItAndLaterTakesItBack) {
  pool.Close();
  Hang();
  const RecoverReport report = Must(Recover(pool.config(), {}, pool.platform()));
  EXPECT_TRUE(report.degraded);
  EXPECT_THAT(report.warnings, testing::Contains(testing::HasSubstr(GetParam())));
  Must(pool.Open());
  ExpectFiles();
  pool.Close();

  EndHang();
  EXPECT_THAT(Must(Recover(pool.config(), {}, pool.platform())).refilled,
              testing::ElementsAre(GetParam()));
  Must(pool.Open());
  EXPECT_EQ(pool.Report().health, Health::kOk);
}

TEST_P(PoolWithHungMirror, RecoverDoesNotTakeItsLockForAnOpenPool) {
  Hang(FakeEnv::Op::kWrite);
  pool.Put("new", "new data");
  EXPECT_TRUE(FailsWith(Recover(pool.config(), {}, pool.platform()), Code::kBusy));
  pool.Close();
  const RecoverReport report = Must(Recover(pool.config(), {}, pool.platform()));
  EXPECT_THAT(report.warnings, testing::Contains(testing::HasSubstr(GetParam())));
  EndHang();
}

TEST_P(PoolWithHungMirror, RecoverCanUseItOnceItsPeerIsLost) {
  Hang(FakeEnv::Op::kWrite);
  pool.Put("new", "new data");
  pool.Flush();
  EndHang();
  pool.Close();
  pool.env.RemoveTree(GetParam() == std::string("/cache1") ? "/cache2" : "/cache1");
  EXPECT_TRUE(FailsWith(pool.Open(), Code::kNotFound, "out of date"));
  Must(Recover(pool.config(), {}, pool.platform()));
  Must(pool.Open());
  ExpectFiles();
  EXPECT_EQ(Must(pool.Get("new")), "new data");
}

INSTANTIATE_TEST_SUITE_P(Either, PoolWithHungMirror, testing::Values("/cache1", "/cache2"));

}  // namespace
}  // namespace archivefs
