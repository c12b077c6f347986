#include "pool/io/blob_fetcher.h"

#include <algorithm>

#include "pool/txn/blob_ranges.h"

namespace archivefs {
namespace {

// The length of a long request. The groups that are being read share one amount of memory.
constexpr uint64_t kLongRequestMemory = 32 * kMiB;
constexpr uint64_t kLongestRequest = 8 * kMiB;
constexpr uint64_t kShortestLongRequest = kMiB;

}  // namespace

Status BlobFetcher::Open(BlobId blob) {
  if (open_ && open_->blob().id == blob) return {};
  open_.reset();
  position_ = blob;
  open_ = TRY(ColdBlob::Open(context_.array, lease_, blob));
  return {};
}

// Whole fragments have to be read to be checked, so all of them is kept.
Range BlobFetcher::WholeFragments(Range range) const {
  const uint64_t start = RoundDown(range.offset, kFragmentSize);
  return {start, std::min(RoundUp(range.end(), kFragmentSize), open_->blob().length) - start};
}

MutableBytes BlobFetcher::Memory(size_t size) {
  const bool too_much = buffer_.size() > std::max(size, kLongRequestMemory / context_.fetchers);
  if (buffer_.size() < size || too_much) buffer_ = Buffer(size);
  return buffer_.span().first(size);
}

Failure BlobFetcher::GiveUp(const Error& error) {
  open_.reset();
  if (error.code == Code::kBlobMoved || lease_.complete()) return Fail(error);
  return Fail(Code::kNeedMoreDisks, "more disks are needed");
}

Status BlobFetcher::Read(BlobId blob, uint64_t offset, MutableBytes out) {
  TRY(Open(blob));
  const Range wide = WholeFragments({offset, out.size()});
  const MutableBytes whole = wide.length == out.size() ? out : Memory(wide.length);
  context_.array.events.cold_read.Emit(wide.length);
  Status read = open_->Read(wide.offset, whole);
  if (read) {
    context_.store.Fill(blob, wide.offset, whole);
    if (whole.data() != out.data()) {
      std::copy_n(&whole[offset - wide.offset], out.size(), out.begin());
    }
  }
  // The last stripe's fragments are short, so the wider read may have reached one that is lost.
  if (read.Is(Code::kCorrupt)) read = open_->Read(offset, out);
  if (read) return {};

  read = GiveUp(read.error());
  if (read.Is(Code::kNeedMoreDisks)) needs_more_disks_ = true;
  return read;
}

Result<uint64_t> BlobFetcher::Prefetch(BlobId blob, Range& range) {
  const uint64_t longest = RoundDown(
      std::clamp(kLongRequestMemory / context_.fetchers, kShortestLongRequest, kLongestRequest),
      kShortestLongRequest);
  const uint64_t end = std::min(range.end(), RoundDown(range.offset, kFragmentSize) + longest);
  // Reads that were served meanwhile may have brought some of it.
  const RangeSet gaps = context_.store.Missing(blob, {range.offset, end - range.offset});
  range = {end, range.end() - end};
  if (gaps.empty()) return 0;

  TRY(Open(blob));
  const Range wide = WholeFragments({gaps[0].offset, gaps.back().end() - gaps[0].offset});
  const MutableBytes whole = Memory(wide.length);
  context_.array.events.cold_read.Emit(wide.length);
  if (const Status read = open_->Read(wide.offset, whole); !read) return GiveUp(read.error());
  if (!context_.store.Fill(blob, wide.offset, whole)) {
    return Fail(Code::kNoSpace, "the cache has no room");
  }
  return gaps.bytes();
}

}  // namespace archivefs
