// Recaller::Fetcher: from the disks of a visit into the cache.
#include <algorithm>

#include "pool/blob_ranges.h"
#include "pool/recaller.h"

namespace archivefs {
namespace {

// The length of a long request. The groups that are being read share one amount of memory.
constexpr uint64_t kLongRequestMemory = 32 * kMiB;
constexpr uint64_t kLongestRequest = 8 * kMiB;
constexpr uint64_t kShortestLongRequest = kMiB;

}  // namespace

Status Recaller::Fetcher::Open(BlobId blob) {
  if (open_ && open_->blob().id == blob) return {};
  open_.reset();
  at_ = blob;
  open_ = TRY(ColdBlob::Open(recaller_.ledger_, recaller_.shelf_.pool(), recaller_.seams_, visit_,
                             blob, recaller_.on_damage_));
  return {};
}

// Whole fragments have to be read to be checked, so all of them is kept.
Range Recaller::Fetcher::WholeFragments(Range range) const {
  const uint64_t start = RoundDown(range.offset, kFragmentSize);
  return {start, std::min(RoundUp(range.end(), kFragmentSize), open_->blob().length) - start};
}

MutableBytes Recaller::Fetcher::Memory(size_t size) {
  const bool too_much = buffer_.size() > std::max(size, kLongRequestMemory / recaller_.fetchers_);
  if (buffer_.size() < size || too_much) buffer_ = Buffer(size);
  return buffer_.span().first(size);
}

Failure Recaller::Fetcher::GiveUp(const Error& error) {
  open_.reset();
  if (error.code == Code::kNotFound || visit_.whole()) return Fail(error);
  return Fail(Code::kNeedMoreDisks, "more disks are needed");
}

Status Recaller::Fetcher::Read(BlobId blob, uint64_t offset, MutableBytes out) {
  TRY(Open(blob));
  const Range wide = WholeFragments({offset, out.size()});
  const MutableBytes whole = wide.length == out.size() ? out : Memory(wide.length);
  recaller_.on_fetch_(wide.length);
  Status read = open_->Read(wide.offset, whole);
  if (read) {
    recaller_.store_.Fill(blob, wide.offset, whole);
    if (whole.data() != out.data()) {
      std::copy_n(&whole[offset - wide.offset], out.size(), out.begin());
    }
  }
  // The last stripe's fragments are short, so the wider read may have reached one that is lost.
  if (read.Is(Code::kCorrupt)) read = open_->Read(offset, out);
  if (read) return {};

  read = GiveUp(read.error());
  const std::lock_guard lock(recaller_.mutex_);
  if (read.Is(Code::kNeedMoreDisks)) recaller_.queues_[group()].needs_whole = true;
  return read;
}

Result<uint64_t> Recaller::Fetcher::Keep(BlobId blob, Range& range) {
  const uint64_t longest = RoundDown(
      std::clamp(kLongRequestMemory / recaller_.fetchers_, kShortestLongRequest, kLongestRequest),
      kShortestLongRequest);
  const uint64_t end = std::min(range.end(), RoundDown(range.offset, kFragmentSize) + longest);
  // Reads that were served meanwhile may have brought some of it.
  const std::vector<Range> gaps =
      recaller_.store_.Missing(blob, {range.offset, end - range.offset});
  range = {end, range.end() - end};
  if (gaps.empty()) return 0;

  TRY(Open(blob));
  const Range wide = WholeFragments({gaps[0].offset, gaps.back().end() - gaps[0].offset});
  const MutableBytes whole = Memory(wide.length);
  recaller_.on_fetch_(wide.length);
  if (const Status read = open_->Read(wide.offset, whole); !read) return GiveUp(read.error());
  if (!recaller_.store_.Fill(blob, wide.offset, whole)) {
    return Fail(Code::kNoSpace, "the cache has no room");
  }
  return TotalLength(gaps);
}

}  // namespace archivefs
