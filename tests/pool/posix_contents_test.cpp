// Truncating, holes, allocation and shared copies.
#include <gtest/gtest.h>

#include <cerrno>
#include <random>

#include "pool/posix/attributes.h"
#include "pool/posix/contents.h"
#include "test_pool.h"

namespace archivefs {
namespace {

class PosixContents : public testing::Test {
 protected:
  void TearDown() override { pool.ExpectSoundCatalog(); }

  Inode Stat(InodeId id) { return Must(GetAttributes(meta, id)); }

  TestPool pool;
  MetaStore& meta = pool.meta();
  const InodeId file = pool.Create("file");
};

// What lseek would say of a model in which zeros are holes.
int64_t SeekInModel(const std::string& model, size_t offset, bool hole) {
  if (offset >= model.size()) return -ENXIO;
  if (hole) return static_cast<int64_t>(std::min(model.find('\0', offset), model.size()));
  const size_t data = model.find_first_not_of('\0', offset);
  return data == std::string::npos ? -ENXIO : static_cast<int64_t>(data);
}

int64_t OffsetOrErrno(const Result<uint64_t>& found) {
  return found ? static_cast<int64_t>(*found) : -ErrnoOf(found);
}

TEST_F(PosixContents, RandomOperationsMatchAModel) {
  const std::vector<InodeId> files = {file, pool.Create("other")};
  std::vector<std::string> models(2);
  std::mt19937_64 random(1);
  for (int step = 0; step < 1000; ++step) {
    const size_t to = random() % 2;
    const size_t from = random() % 2;
    const Range range{random() % 300, 1 + random() % 60};
    const uint64_t source = random() % 300;
    std::string& model = models[to];
    const auto put = [&](const std::string& data) {
      if (data.empty()) return;
      model.resize(std::max(model.size(), range.offset + data.size()));
      model.replace(range.offset, data.size(), data);
    };
    const uint64_t choice = random() % 8;
    if (choice < 3) {
      const std::string data(range.length, static_cast<char>('a' + step % 26));
      Must(pool.Write(files[to], range.offset, data));
      put(data);
    } else if (choice == 3) {
      Must(SetAttributes(meta, files[to], {.size = range.end()}));
      model.resize(range.end());
    } else if (choice == 4) {
      const size_t size = model.size();
      Must(ZeroRange(meta, files[to], range, /*keep_size=*/from == 0));
      put(std::string(range.length, '\0'));
      if (from == 0) model.resize(size);
    } else {
      const std::string data =
          models[from].substr(std::min(source, models[from].size()), range.length);
      const bool overlaps =
          from == to && source < range.offset + data.size() && range.offset < source + data.size();
      const auto copied =
          CopyRange(meta, files[from], {source, range.length}, files[to], range.offset);
      ASSERT_EQ(OffsetOrErrno(copied), overlaps ? -EINVAL : std::ssize(data)) << step;
      if (!overlaps) put(data);
    }
    ASSERT_EQ(Must(pool.Read(files[to], 0, 1000)), model) << step;
    ASSERT_EQ(OffsetOrErrno(SeekData(meta, files[to], source)), SeekInModel(model, source, false));
    ASSERT_EQ(OffsetOrErrno(SeekHole(meta, files[to], source)), SeekInModel(model, source, true));
    if (step % 250 == 0) pool.MakeCold();
  }
}

TEST_F(PosixContents, AFileCanReachTheLargestOffsetAndNoFurther) {
  constexpr uint64_t kLargest = INT64_MAX;
  Must(pool.Write(file, 0, "ab"));
  EXPECT_EQ(ErrnoOf(SetAttributes(meta, file, {.size = kLargest + 1})), EFBIG);
  EXPECT_EQ(ErrnoOf(ZeroRange(meta, file, {kLargest, 1}, false)), EFBIG);
  EXPECT_EQ(ErrnoOf(CopyRange(meta, file, {0, 2}, file, kLargest - 1)), EFBIG);
  EXPECT_EQ(Must(CopyRange(meta, file, {0, 2}, file, kLargest - 2)), 2U);
  EXPECT_EQ(Stat(file).size, kLargest);
  EXPECT_EQ(Must(SeekData(meta, file, 2)), kLargest - 2);
  EXPECT_EQ(Must(pool.Read(file, kLargest - 2, 2)), "ab");
  EXPECT_EQ(ErrnoOf(SetAttributes(meta, kRootInode, {.size = 0})), EISDIR);
}

TEST_F(PosixContents, AllocatingChecksTheHolesAgainstFreeSpaceAndReservesNothing) {
  Must(pool.Write(file, 0, std::string(1000, 'x')));
  Must(meta.Commit());
  const uint64_t available = pool.Report().space.available;
  const auto allocate = [&](uint64_t length, bool keep_size) {
    const auto free_bytes = [&](const Catalog& catalog) { return pool->Space(catalog).available; };
    return ErrnoOf(AllocateRange(meta, free_bytes, file, {0, length}, keep_size));
  };
  EXPECT_EQ(allocate(1000 + available + 1, false), ENOSPC);
  EXPECT_EQ(allocate(1000 + available, true), 0);
  EXPECT_EQ(Stat(file).size, 1000U);
  EXPECT_EQ(allocate(1000 + available, false), 0);
  EXPECT_EQ(Stat(file).size, 1000 + available);
  EXPECT_EQ(Stat(file).stored, 1000U);
  EXPECT_EQ(pool.Report().space.available, available);
}

TEST_F(PosixContents, ACopyOfManyExtentsGoesInBoundedStepsAndWakesNothing) {
  // Doubling one byte makes a file with an extent for each.
  Must(pool.Write(file, 0, "x"));
  pool.MakeCold();
  const uint64_t starts = pool.starts();
  for (uint64_t size = 1; size <= kExtentsPerCopy; size *= 2) {
    ASSERT_EQ(Must(CopyRange(meta, file, {0, size}, file, size)), size);
  }
  const uint64_t size = 2 * kExtentsPerCopy;
  Must(SetAttributes(meta, file, {.size = size + 10}));
  EXPECT_EQ(Must(SeekHole(meta, file, 0)), size);

  const InodeId copy = pool.Create("copy");
  EXPECT_EQ(Must(CopyRange(meta, file, kWholeFile, copy, 0)), kExtentsPerCopy);
  const InodeId hole = pool.Create("hole");
  Must(SetAttributes(meta, hole, {.size = size}));
  const uint64_t cleared = Must(CopyRange(meta, hole, kWholeFile, file, 0));
  EXPECT_GT(cleared, 0);
  EXPECT_LT(cleared, size);
  EXPECT_EQ(Stat(file).stored, size - cleared);
  EXPECT_EQ(Must(SeekData(meta, file, 0)), cleared);
  EXPECT_EQ(pool.starts(), starts);
  EXPECT_EQ(Must(pool.Read(copy, kExtentsPerCopy - 2, 10)), "xx");
}

}  // namespace
}  // namespace archivefs
