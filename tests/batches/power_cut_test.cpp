// Cuts the power at every call of jobs that span several commits.
#include <functional>

#include "base/directory_env.h"
#include "fragmented_pool.h"
#include "pool/posix/names.h"

namespace archivefs {
namespace {

class PowerCutBetweenBatches : public FragmentedPool {
 protected:
  // Runs `job` again and again from the present state, each time cutting the power one call later.
  // `check` looks at the pool after the next mount, and is told whether the job had returned.
  void CutAtEveryCall(const std::function<Status()>& job,
                      const std::function<void(bool finished)>& check) {
    pool.Close();
    pool.env.MakeDirectories("/saved");
    for (const std::string top : {"/cache1", "/disks"}) pool.env.CopyTree(top, "/saved" + top);
    size_t half_done = 0;
    for (uint64_t call = 1; !HasFailure(); ++call) {
      SCOPED_TRACE(call);
      for (const std::string top : {"/cache1", "/disks"}) pool.env.CopyTree("/saved" + top, top);
      Must(pool.Open());
      pool.env.CutPowerAfter(call);
      const bool finished = job() && pool.meta().Commit();
      const bool was_cut = pool.env.PowerIsOff();
      ASSERT_TRUE(finished || was_cut);
      pool.CutPower();
      if (IsHalfDone()) ++half_done;
      Must(pool.Open());
      check(finished);
      pool.ExpectSoundCatalog();
      pool.CutPower();
      if (!was_cut) break;
    }
    EXPECT_GT(half_done, 0) << "no power cut fell between two batches";
  }

  // Audits a copy of the catalog as the power cut has left it.
  bool IsHalfDone() {
    pool.env.CopyTree("/cache1", "/inspected");
    const std::unique_ptr<Env> directory = MakeDirectoryEnv(pool.env, "/inspected");
    const std::unique_ptr<Catalog> catalog = Must(Catalog::Open(*directory));
    const std::optional<Inode> inode = Must(catalog->inodes.Find(image));
    const bool half_done = (inode && inode->links == 0 && inode->stored < kSize) ||
                           Must(catalog->extents.AnyFileWithDeferredPunch()) ||
                           !Must(catalog->extents.UnfinishedMoves()).empty();
    if (half_done) {
      EXPECT_THAT(Must(Must(catalog->CreateImage())->Audit({})), testing::IsEmpty());
    }
    return half_done;
  }

  // The bytes of the blobs that some extent points to, and the number of those blobs.
  std::pair<uint64_t, size_t> LiveBytesAndBlobs() const {
    const MetaStore::ReadTxn catalog = pool.meta().Lock();
    std::vector<Blob> blobs = Must(catalog->blobs.After(GroupId{0}, BlobId{}, 100));
    for (const Blob& blob : Must(catalog->blobs.Logged())) blobs.push_back(blob);
    std::pair<uint64_t, size_t> live;
    for (const Blob& blob : blobs) {
      live.first += blob.live;
      if (blob.live > 0) ++live.second;
    }
    return live;
  }

  // Expects "image" to be as it was, or else to be `changed`, of which `stored` bytes are no holes.
  void ExpectAllOrNothing(bool finished, const std::string& changed, uint64_t stored) const {
    const std::string found = Must(pool.Get("image"));
    const bool is_changed = finished || found != contents;
    EXPECT_TRUE(found == (is_changed ? changed : contents));
    EXPECT_EQ(Must(GetAttributes(pool.meta(), image)).stored, is_changed ? stored : kSize);
    EXPECT_EQ(LiveBytesAndBlobs().first, is_changed ? stored : kSize);
  }
};

TEST_F(PowerCutBetweenBatches, ADestageLeavesEveryExtentInOneBlobOrTheOther) {
  MakeCopy(kSize / 4);
  const auto flush = [&]() -> Status {
    TRY(pool->Flush({}));
    return {};
  };
  CutAtEveryCall(flush, [&](bool /*finished*/) {
    EXPECT_TRUE(Must(pool.Get("image")) == contents);
    EXPECT_TRUE(Must(pool.Get("copy")) == contents.substr(0, kSize / 4));
    EXPECT_EQ(LiveBytesAndBlobs(), std::pair(kSize, size_t{1}));
  });
}

TEST_F(PowerCutBetweenBatches, ATruncationIsAllOrNothing) {
  const auto truncate = [&]() -> Status {
    TRY(SetAttributes(pool.meta(), image, {.size = 5}));
    return {};
  };
  CutAtEveryCall(truncate,
                 [&](bool finished) { ExpectAllOrNothing(finished, contents.substr(0, 5), 5); });
}

TEST_F(PowerCutBetweenBatches, AHoleIsAllOrNothing) {
  std::string punched = contents;
  punched.replace(5, kSize - 10, kSize - 10, '\0');
  CutAtEveryCall(
      [&] {
        return ZeroRange(pool.meta(), image, {5, kSize - 10}, true);
      },
      [&](bool finished) { ExpectAllOrNothing(finished, punched, 10); });
}

TEST_F(PowerCutBetweenBatches, ADeletionIsAllOrNothingAndSparesACopy) {
  MakeCopy(kSize / 4);
  const auto remove = [&]() -> Status {
    TRY(Unlink(pool.meta(), kRootInode, "image"));
    return PurgeIfOrphan(pool.meta(), image);
  };
  CutAtEveryCall(remove, [&](bool finished) {
    const Result<std::string> found = pool.Get("image");
    EXPECT_TRUE(found ? !finished && *found == contents : ErrnoOf(found) == ENOENT);
    EXPECT_TRUE(Must(pool.Get("copy")) == contents.substr(0, kSize / 4));
    EXPECT_EQ(LiveBytesAndBlobs().first, found ? kSize : kSize / 4);
  });
}

}  // namespace
}  // namespace archivefs
