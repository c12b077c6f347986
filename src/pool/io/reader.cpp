#include "pool/io/reader.h"

#include <algorithm>
#include <atomic>
#include <future>

#include "base/log.h"
#include "pool/runtime/process.h"

namespace archivefs {
namespace {

// How often one read may find that compaction has moved its bytes since it looked.
constexpr int kMaxRelookups = 32;

// Reads that wait for a second group keep what the first gave them, up to this much between them.
// Past it they rely on the cache, for a few rounds.
constexpr uint64_t kMaxKeptBytes = 32 * kMiB;
constexpr int kMaxRoundsUnkept = 3;

// A piece of a read that is in neither the log nor the cache.
struct ColdPiece {
  ColdRange source;
  size_t offset = 0;  // In the read.
};

}  // namespace

struct Reader::Gathered {
  size_t size = 0;
  std::vector<ColdPiece> cold;
  std::optional<FileUse> use;  // Unless it is all holes.
};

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
    first_here_.reset();
    Status fetched = Fetch(fetcher);
    while (fetched.Is(Code::kBlobMoved) && ++relookups_ < kMaxRelookups) {
      gathered_.reset();
      fetched = Fetch(fetcher);
    }
    if (!fetched && !fetched.Is(Code::kNeedMoreDisks)) {
      Fail(fetched.error());
      return std::nullopt;
    }
    const std::vector<ColdPiece>& cold = gathered_->cold;
    if (cold.empty() && !answered_.exchange(true)) done_(buffer_.span().first(gathered_->size));
    if (fetched && may_wake_ && gathered_->use && first_here_) {
      reader_.read_ahead_.NoteServed(*gathered_->use, *first_here_);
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
      gathered_.reset();
      return;
    }
    kept_ = reader_.kept_bytes_;
    *kept_ += request_.size;
  }

  // A read that spans groups keeps what it has, so it finishes even if the cache has no room.
  Status Fetch(BlobFetcher& fetcher) {
    if (buffer_.size() == 0) buffer_ = Buffer(request_.size);
    if (!gathered_) gathered_ = TRY(reader_.Gather(request_, buffer_.span()));
    std::vector<ColdPiece>& cold = gathered_->cold;
    for (size_t i = 0; i < cold.size();) {
      const ColdPiece& piece = cold[i];
      if (piece.source.group != fetcher.group()) {
        ++i;
        continue;
      }
      if (!first_here_) first_here_ = piece.source;
      const Range range = piece.source.range;
      const MutableBytes out = buffer_.span().subspan(piece.offset, range.length);
      // An earlier piece may have brought it into the cache.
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
  // The rest belongs to Serve.
  Buffer buffer_;
  std::optional<Gathered> gathered_;
  std::optional<ColdRange> first_here_;  // The first piece that this visit was needed for.
  int relookups_ = 0;
  int rounds_unkept_ = 0;
  std::shared_ptr<std::atomic<uint64_t>> kept_;  // Set once its buffer counts there.
};

Reader::Cancel Reader::Read(const ReadRequest& request, Done done) {
  thread_local Buffer scratch;
  if (scratch.size() < request.size) scratch = Buffer(request.size);
  const Result<Gathered> gathered = Gather(request, scratch.span());
  if (!gathered) {
    done(Fail(gathered.error()));
    return nullptr;
  }
  if (gathered->cold.empty()) {
    done(scratch.span().first(gathered->size));
    if (gathered->use) read_ahead_.NoteHit(*gathered->use);
    return nullptr;
  }
  ProcessIdentity process = processes_.ProcessOfThread(request.pid);
  const bool may_wake = !IsAmongPrograms(process.program, config_.Get()->power.no_wake_programs);
  if (may_wake) read_ahead_.NoteMiss(*gathered->use, process.pid);
  const auto parked =
      std::make_shared<ParkedRead>(*this, request, std::move(process), may_wake, std::move(done));
  cold_reads_.Wait(gathered->cold.front().source, parked);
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

Result<Reader::Gathered> Reader::Gather(const ReadRequest& request, MutableBytes buffer) {
  for (int attempt = 0; attempt < kMaxRelookups; ++attempt) {
    std::optional<Gathered> gathered = TRY(GatherOnce(request, buffer));
    if (gathered) return std::move(*gathered);
  }
  return Fail(Code::kCorrupt, "an extent points to a blob that is gone");
}

// Empty if a blob went away between finding the extents and reading them.
Result<std::optional<Reader::Gathered>> Reader::GatherOnce(const ReadRequest& request,
                                                           MutableBytes buffer) {
  Gathered gathered;
  std::vector<Extent> extents;
  {
    const MetaStore::ReadTxn catalog = meta_.Lock();
    const Inode inode = TRY(catalog->inodes.Get(request.inode));
    gathered.size = std::min<uint64_t>(request.size, SaturatingSub(inode.size, request.offset));
    extents = TRY(catalog->extents.Within(inode.id, {request.offset, gathered.size}));
    if (!extents.empty()) {
      gathered.use = {inode.id,        inode.size,  {request.offset, gathered.size},
                      extents[0].blob, request.pid, request.uid};
    }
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

    const MetaStore::Txn catalog = meta_.LockForBookkeeping();
    const std::optional<Blob> blob = TRY(catalog->blobs.Find(extent.blob));
    if (!blob) return std::nullopt;
    if (!blob->cold()) {
      LogError("cannot read inode {} from the log: {}", Raw(request.inode), read.error().message);
      if (read.Is(Code::kCorrupt)) {
        static_cast<void>(catalog->blobs.AddLoss({blob->id, extent.in_blob()}));
      }
      return Fail(read.error());
    }
    gathered.cold.push_back({{blob->group, blob->id, extent.in_blob()}, offset});
  }
  zero_up_to(gathered.size);
  return gathered;
}

}  // namespace archivefs
