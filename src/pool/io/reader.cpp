#include "pool/io/reader.h"

#include <algorithm>
#include <atomic>
#include <future>
#include <optional>
#include <vector>

#include "base/log.h"
#include "pool/runtime/process.h"

namespace archivefs {
namespace {

// How often one read may find that compaction has moved its bytes since it looked.
constexpr int kMaxRelookups = 32;

// A read that spans groups keeps its buffer while it waits for the next group, unless such buffers
// total kMaxKeptBytes already. It then drops the buffer and expects to find those bytes in the
// cache, at most kMaxRoundsUnkept times.
constexpr uint64_t kMaxKeptBytes = 32 * kMiB;
constexpr int kMaxRoundsUnkept = 3;

// A piece of a read that is in neither the log nor the cache.
struct ColdPiece {
  ColdRange source;
  size_t offset = 0;  // In the read.
};

// A read looks up this many extents under one hold of the catalog's lock.
constexpr size_t kExtentsPerLookup = 4096;

// Where the bytes of a read are.
struct ReadLayout {
  uint64_t file_size = 0;
  size_t size = 0;  // Of the read, which the end of the file may shorten.
  std::vector<Extent> extents;
};

Result<ReadLayout> LookUpExtents(MetaStore& meta, const ReadRequest& request) {
  ReadLayout layout{.size = request.size};
  for (uint64_t from = request.offset;; from = layout.extents.back().end()) {
    const MetaStore::ReadTxn catalog = meta.Lock();
    layout.file_size = TRY(catalog->inodes.Get(request.inode)).size;
    // If the file is truncated between two batches, the read ends short, and not with zeros.
    const uint64_t end = std::clamp(layout.file_size, from, request.offset + layout.size);
    layout.size = end - request.offset;
    const std::vector<Extent> batch =
        TRY(catalog->extents.Within(request.inode, {from, end - from}, kExtentsPerLookup));
    layout.extents.insert(layout.extents.end(), batch.begin(), batch.end());
    if (batch.size() < kExtentsPerLookup) return layout;
  }
}

// After a read of the log has met damage, this finds out which of its blocks are bad, and records
// those as lost. Destaging passes over lost bytes, so a sound block must never be among them.
Status RecordBadBlocks(MetaStore& meta, BlobStore& store, const Extent& extent) {
  const Range range = extent.in_blob();
  for (uint64_t block = RoundDown(range.offset, kBlockSize); block < range.end();
       block += kBlockSize) {
    const Range wanted = extent.ClipInBlob({block, kBlockSize}).in_blob();
    const Buffer bytes(wanted.length);
    if (!store.Read(extent.blob, wanted.offset, bytes.span(), false).Is(Code::kCorrupt)) continue;
    const MetaStore::Txn catalog = meta.LockForBookkeeping();
    const std::optional<Blob> blob = TRY(catalog->blobs.Find(extent.blob));
    if (!blob || blob->cold()) break;
    TRY(catalog->blobs.AddLoss({blob->id, {block, std::min(kBlockSize, blob->length - block)}}));
  }
  return {};
}

}  // namespace

// What is left of a read after the log and the cache have supplied what they have.
struct Reader::PartialRead {
  size_t size = 0;
  std::vector<ColdPiece> cold;
  std::optional<FileUse> use;  // Empty if the read covers only holes.
};

// A read that waits in the ColdReadQueue. It calls `done` exactly once.
class Reader::ParkedRead final : public ColdReadQueue::Waiter {
 public:
  ParkedRead(Reader& reader, const ReadRequest& request, ProcessIdentity process, bool may_wake,
             Done done)
      : reader_(reader),
        request_(request),
        process_(std::move(process)),
        may_wake_(may_wake),
        done_(std::move(done)) {}

  ~ParkedRead() override {
    if (kept_) *kept_ -= request_.size;
  }

  bool abandoned() const override { return answered_; }
  bool may_wake() const override { return may_wake_; }

  WakeCause cause() const override {
    return {"read", process_.pid, request_.uid, process_.program, request_.inode};
  }

  std::optional<ColdRange> Serve(BlobFetcher& fetcher) override {
    first_fetched_.reset();
    Status fetched = Fetch(fetcher);
    while (fetched.Is(Code::kBlobMoved) && ++relookups_ < kMaxRelookups) {
      partial_.reset();
      fetched = Fetch(fetcher);
    }
    if (!fetched && !fetched.Is(Code::kNeedMoreDisks)) {
      Fail(fetched.error());
      return std::nullopt;
    }
    const std::vector<ColdPiece>& cold = partial_->cold;
    if (cold.empty() && !answered_.exchange(true)) done_(buffer_.span().first(partial_->size));
    if (fetched && may_wake_ && partial_->use && first_fetched_) {
      reader_.read_ahead_.NoteServed(*partial_->use, *first_fetched_);
    }
    if (cold.empty()) return std::nullopt;
    const ColdRange next = cold.front().source;
    KeepOrDropBuffer();
    return next;
  }

  void Fail(const Error& error) override {
    if (answered_.exchange(true)) return;
    if (error.code != Code::kCancelled && error.code != Code::kPosix) {
      LogError("cannot read inode {}: {}", Raw(request_.inode), error.message);
    }
    done_(archivefs::Fail(error));
  }

 private:
  void KeepOrDropBuffer() {
    if (kept_) return;
    if (*reader_.kept_bytes_ >= kMaxKeptBytes && ++rounds_unkept_ <= kMaxRoundsUnkept) {
      buffer_ = Buffer();
      partial_.reset();
      return;
    }
    kept_ = reader_.kept_bytes_;
    *kept_ += request_.size;
  }

  // Reads the pieces that are in the fetcher's group into buffer_. Pieces from earlier groups stay
  // in the buffer, so the read finishes even if the cache has no room for them.
  Status Fetch(BlobFetcher& fetcher) {
    if (buffer_.size() == 0) buffer_ = Buffer(request_.size);
    if (!partial_) partial_ = TRY(reader_.ReadFromCache(request_, buffer_.span()));
    std::vector<ColdPiece>& cold = partial_->cold;
    for (size_t i = 0; i < cold.size();) {
      const ColdPiece& piece = cold[i];
      if (piece.source.group != fetcher.group()) {
        ++i;
        continue;
      }
      if (!first_fetched_) first_fetched_ = piece.source;
      const Range range = piece.source.range;
      const MutableBytes out = buffer_.span().subspan(piece.offset, range.length);
      // Fetching an earlier piece may have brought this one into the cache.
      if (!reader_.store_.Read(piece.source.blob, range.offset, out, true)) {
        TRY(fetcher.Read(piece.source.blob, range.offset, out));
      }
      cold[i] = cold.back();
      cold.pop_back();
    }
    return {};
  }

  Reader& reader_;
  const ReadRequest request_;
  const ProcessIdentity process_;
  const bool may_wake_;
  const Done done_;
  std::atomic<bool> answered_ = false;
  // Only Serve uses the remaining members.
  Buffer buffer_;
  std::optional<PartialRead> partial_;
  std::optional<ColdRange> first_fetched_;  // The first piece read in this call of Serve.
  int relookups_ = 0;
  int rounds_unkept_ = 0;
  // Reader::kept_bytes_, once buffer_ is counted in it.
  std::shared_ptr<std::atomic<uint64_t>> kept_;
};

Reader::Cancel Reader::Read(const ReadRequest& request, Done done) {
  thread_local Buffer scratch;
  if (scratch.size() < request.size) scratch = Buffer(request.size);
  const Result<PartialRead> partial = ReadFromCache(request, scratch.span());
  if (!partial) {
    if (!partial.Is(Code::kPosix)) {
      LogError("cannot read inode {}: {}", Raw(request.inode), partial.error().message);
    }
    done(Fail(partial.error()));
    return nullptr;
  }
  if (partial->cold.empty()) {
    done(scratch.span().first(partial->size));
    if (partial->use) read_ahead_.NoteHit(*partial->use);
    return nullptr;
  }
  ProcessIdentity process = processes_.ProcessOfThread(request.pid);
  const bool may_wake = !IsAmongPrograms(process.program, config_.Get()->power.no_wake_programs);
  if (may_wake) read_ahead_.NoteMiss(*partial->use, process.pid);
  const auto parked =
      std::make_shared<ParkedRead>(*this, request, std::move(process), may_wake, std::move(done));
  cold_reads_.Wait(partial->cold.front().source, parked);
  return [weak = std::weak_ptr(parked)] {
    if (const auto read = weak.lock()) read->Fail({Code::kCancelled, "interrupted"});
  };
}

Result<std::string> Reader::ReadNow(const ReadRequest& request) {
  const auto answer = std::make_shared<std::promise<Result<std::string>>>();
  auto future = answer->get_future();
  Read(request, [answer](Result<Bytes> bytes) {
    answer->set_value(bytes ? Result<std::string>(AsText(*bytes)) : Fail(bytes.error()));
  });
  return future.get();
}

Result<Reader::PartialRead> Reader::ReadFromCache(const ReadRequest& request, MutableBytes buffer) {
  for (int attempt = 0; attempt < kMaxRelookups; ++attempt) {
    std::optional<PartialRead> partial = TRY(TryReadFromCache(request, buffer));
    if (partial) return std::move(*partial);
  }
  return Fail(Code::kCorrupt, "an extent points to a blob that is gone");
}

// Returns nothing if a blob was freed between the lookup of the extents and the read.
Result<std::optional<Reader::PartialRead>> Reader::TryReadFromCache(const ReadRequest& request,
                                                                    MutableBytes buffer) {
  const ReadLayout layout = TRY(LookUpExtents(meta_, request));
  const std::vector<Extent>& extents = layout.extents;
  PartialRead partial{.size = layout.size};
  if (!extents.empty()) {
    partial.use = {request.inode,   layout.file_size, {request.offset, partial.size},
                   extents[0].blob, request.pid,      request.uid};
  }
  size_t filled = 0;
  const auto zero_up_to = [&](size_t end) { std::fill_n(buffer.data() + filled, end - filled, 0); };
  for (const Extent& extent : extents) {
    const size_t offset = extent.start - request.offset;
    zero_up_to(offset);
    filled = offset + extent.length;
    const Status read =
        store_.Read(extent.blob, extent.blob_start, buffer.subspan(offset, extent.length), true);
    if (read) continue;

    const std::optional<Blob> blob = TRY(meta_.Lock()->blobs.Find(extent.blob));
    if (!blob) return std::nullopt;
    if (!blob->cold()) {
      // A pool that has turned read-only cannot record the loss, and reports the read's own error.
      if (read.Is(Code::kCorrupt)) static_cast<void>(RecordBadBlocks(meta_, store_, extent));
      return Fail(read.error());
    }
    partial.cold.push_back({{blob->group, blob->id, extent.in_blob()}, offset});
  }
  zero_up_to(partial.size);
  return partial;
}

}  // namespace archivefs
