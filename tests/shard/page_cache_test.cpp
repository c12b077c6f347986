// The hints that keep disks streaming, and shards out of the page cache.
#include <set>
#include <utility>

#include "shard/reader.h"
#include "shard/shard_input.h"
#include "shard/writer.h"
#include "stored_blob.h"
#include "support/result_matchers.h"

namespace archivefs {
namespace {

// What Linux would do with the calls on one file, by 4 KiB page.
struct PageModel {
  std::set<uint64_t> cached;
  std::set<uint64_t> dirty;  // Until somebody has waited for them. They cannot be dropped.
  Status write_back;         // What the first wait finds.
  uint64_t most_cached = 0;
  uint64_t unannounced = 0;  // Pages that a read had to wait for.
};

class ModelledFile final : public File {
 public:
  ModelledFile(std::unique_ptr<File> file, PageModel& model)
      : file_(std::move(file)), model_(model) {}

  Result<size_t> Read(uint64_t offset, MutableBytes out) override {
    model_.unannounced += Load({offset, out.size()});
    return file_->Read(offset, out);
  }
  Status Write(uint64_t offset, Bytes data) override {
    Load({offset, data.size()});
    for (uint64_t page = offset / 4096; page * 4096 < offset + data.size(); ++page) {
      model_.dirty.insert(page);
    }
    return file_->Write(offset, data);
  }
  Status AwaitWriteBack(Range range) override {
    std::erase_if(model_.dirty, [&](uint64_t page) { return IsWithin(page, range); });
    return std::exchange(model_.write_back, {});
  }
  Status Sync() override {
    TRY(AwaitWriteBack({}));
    return file_->Sync();
  }
  Result<uint64_t> Size() override { return file_->Size(); }
  Status Truncate(uint64_t size) override { return file_->Truncate(size); }
  Status Allocate(uint64_t size) override { return file_->Allocate(size); }

  void Advise(Hint hint, Range range) override {
    if (hint == Hint::kWillRead) Load(range);
    if (hint != Hint::kDone) return;
    std::erase_if(model_.cached, [&](uint64_t page) {
      return IsWithin(page, range) && !model_.dirty.contains(page);
    });
  }

 private:
  static bool IsWithin(uint64_t page, Range range) {
    return page >= range.offset / 4096 && (range.length == 0 || page < range.end() / 4096);
  }

  uint64_t Load(Range range) {
    const size_t before = model_.cached.size();
    for (uint64_t page = range.offset / 4096; page * 4096 < range.end(); ++page) {
      model_.cached.insert(page);
    }
    model_.most_cached = std::max<uint64_t>(model_.most_cached, model_.cached.size());
    return model_.cached.size() - before;
  }

  const std::unique_ptr<File> file_;
  PageModel& model_;
};

class ShardPageCache : public testing::Test {
 protected:
  std::unique_ptr<File> Open(OpenMode mode) {
    return std::make_unique<ModelledFile>(Must(blob.env.Open(StoredBlob::PathOf(0), mode)), model);
  }
  ShardReader Reader() {
    return {blob.set, {}, [this](uint32_t) { return Open(OpenMode::kRead); }, *blob.executor};
  }
  void ExpectLittleWasCached() const {
    EXPECT_LE(model.most_cached * 4096, 25 * kMiB);
    EXPECT_EQ(model.cached.size(), 0);
  }

  StoredBlob blob{1, 0, 40 * kMiB};
  PageModel model;
};

TEST_F(ShardPageCache, Write) {
  const auto file = Open(OpenMode::kReplace);
  Must(WriteShards(blob.set, std::vector{file.get()}, SourceOf(blob.bytes), *blob.executor));
  ExpectLittleWasCached();
}

TEST_F(ShardPageCache, AnErrorThatWriteBackReportsOnceFailsTheShard) {
  model.write_back = Fail(Code::kIo, "bad sector");
  const auto file = Open(OpenMode::kReplace);
  const auto results =
      Must(WriteShards(blob.set, std::vector{file.get()}, SourceOf(blob.bytes), *blob.executor));
  EXPECT_TRUE(FailsWith(results[0], Code::kIo, "bad sector"));
}

TEST_F(ShardPageCache, SequentialReadsAreAnnounced) {
  {
    ShardReader reader = Reader();
    for (uint64_t at = 0; at < 36 * kMiB; at += kMiB) Must(ReadRange(reader, {at, kMiB}));
    EXPECT_GT(model.cached.size(), 0);
  }
  EXPECT_EQ(model.unannounced, 1);  // The header.
  ExpectLittleWasCached();
}

TEST_F(ShardPageCache, AReaderWaitsForNothingOfAPrefetchedShardAndDropsIt) {
  PrefetchShard(*Open(OpenMode::kRead), blob.set);
  {
    ShardReader reader = Reader();
    for (uint64_t at = 0; at < 40 * kMiB; at += kMiB) Must(ReadRange(reader, {at, kMiB}));
  }
  EXPECT_EQ(model.unannounced, 0);
  ExpectLittleWasCached();
}

TEST_F(ShardPageCache, SmallReadAnnouncesNothing) {
  ShardReader reader = Reader();
  Must(ReadRange(reader, {kMiB, 100}));
  EXPECT_EQ(model.most_cached * 4096, 4096 + kFragmentSize);
}

TEST_F(ShardPageCache, VerifyDoesNotTrustIt) {
  model.cached = {0};
  Must(Reader().Verify({}));
  EXPECT_EQ(model.unannounced, 1);
  ExpectLittleWasCached();
}

}  // namespace
}  // namespace archivefs
