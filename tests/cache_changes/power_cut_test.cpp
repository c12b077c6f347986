// A power cut, a kill or a single error at every step of a change.

#include "cache/label.h"
#include "cache_rig.h"

namespace archivefs {
namespace {

void Crash(CacheRig& pool, uint64_t step) {
  if (step % 3 == 0) return pool.Kill();
  pool.CutPower(step % 3 == 1 ? FakeEnv::Unsynced::kRandom : FakeEnv::Unsynced::kDropped);
}

// Whether `status` says that a change is left to finish.
bool IsInterrupted(CacheRig& pool) {
  return std::ranges::any_of(pool.Report().problems, [](const Problem& problem) {
    return problem.what.ends_with("was interrupted");
  });
}

TEST(CachePowerCut, AtEveryStepOfAdd) {
  for (uint64_t step = 1;; ++step) {
    SCOPED_TRACE(step);
    CacheRig pool(1, step);
    pool.env.CutPowerAfter(step);
    if (pool.Add("/ssd/cache") && !pool.env.PowerIsOff()) {
      EXPECT_GT(step, 40);
      break;
    }
    Crash(pool, step);
    // If the new directory passes for current, it must do without the old one.
    const bool is_current =
        ReadCacheLabel(pool.env, "/ssd/cache").value_or(CacheLabel()).complete();
    const bool stands_alone = is_current && step % 2 == 0;
    if (stands_alone) pool.env.RemoveTree("/cache1");
    Must(pool.Open());
    pool.ExpectIntact();
    if (stands_alone) continue;

    EXPECT_EQ(pool.Report().health, Health::kOk);
    if (IsInterrupted(pool) || pool.config().pool.cache.size() == 1) Must(pool.Add("/ssd/cache"));
    pool.ExpectCache({"/cache1", "/ssd/cache"});
    pool.CutPower();
    pool.env.RemoveTree("/cache1");
    Must(pool.Open());
    pool.ExpectIntact();
  }
}

TEST(CachePowerCut, AtEveryStepOfRemove) {
  for (uint64_t step = 1;; ++step) {
    SCOPED_TRACE(step);
    CacheRig pool(2, step);
    pool.env.CutPowerAfter(step);
    if (pool.Remove("/cache1") && !pool.env.PowerIsOff()) {
      EXPECT_GT(step, 30);
      break;
    }
    Crash(pool, step);
    Must(pool.Open());
    EXPECT_EQ(pool.Report().health, Health::kOk);
    pool.Store("later", 1000);
    if (IsInterrupted(pool) || pool.config().pool.cache.size() == 2) Must(pool.Remove("/cache1"));
    pool.ExpectCache({"/cache2"});
    pool.ExpectIntact();
    pool.CutPower();
    EXPECT_THAT(Must(pool.env.List("/cache1")), testing::IsEmpty());
    Must(pool.Open());
    pool.ExpectIntact();
  }
}

TEST(CachePowerCut, AnErrorAtAnyStepOfAddCostsOnlyTheNewDirectory) {
  for (uint64_t step = 1;; ++step) {
    SCOPED_TRACE(step);
    CacheRig pool(1, step);
    uint64_t calls = 0;
    pool.SetFault([&](FakeEnv::Op op, const Path& path) -> std::optional<Error> {
      const bool fails =
          op >= FakeEnv::Op::kWrite && path.string().starts_with("/ssd") && ++calls == step;
      return fails ? std::optional(SystemError(path.string(), EIO).value()) : std::nullopt;
    });
    const bool added = pool.Add("/ssd").has_value();
    pool.SetFault(nullptr);
    if (calls < step) break;
    pool.Store("later", 1000);
    if (!added) Must(pool.Add("/ssd"));
    Must(pool.Remove("/cache1"));
    pool.CutPower();
    Must(pool.Open());
    pool.ExpectIntact();
  }
}

}  // namespace
}  // namespace archivefs
