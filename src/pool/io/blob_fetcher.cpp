#include "pool/io/blob_fetcher.h"

#include <algorithm>
#include <vector>

#include "pool/txn/blob_ranges.h"

namespace archivefs {
namespace {

// Prefetch reads kLongRequestMemory, divided by the number of fetchers, in one request. The other
// two constants bound that length.
constexpr uint64_t kLongRequestMemory = 32 * kMiB;
constexpr uint64_t kLongestRequest = 8 * kMiB;
constexpr uint64_t kShortestLongRequest = kMiB;

}  // namespace

Status BlobFetcher::Open(BlobId blob) {
  if (cold_blob_ && cold_blob_->blob().id == blob) return {};
  cold_blob_.reset();
  position_ = blob;
  cold_blob_ = TRY(ColdBlob::Open(context_.array, lease_, blob));
  return {};
}

// Widens `range` to whole fragments. A fragment has to be read whole to check its checksum, so all
// of it may as well be cached.
Range BlobFetcher::WholeFragments(Range range) const {
  const uint64_t start = RoundDown(range.offset, kFragmentSize);
  return {start, std::min(RoundUp(range.end(), kFragmentSize), cold_blob_->blob().length) - start};
}

MutableBytes BlobFetcher::ScratchBuffer(size_t size) {
  const bool too_much = buffer_.size() > std::max(size, kLongRequestMemory / context_.fetchers);
  if (buffer_.size() < size || too_much) buffer_ = Buffer(size);
  return buffer_.span().first(size);
}

Failure BlobFetcher::CloseAfterError(const Error& error) {
  cold_blob_.reset();
  if (error.code == Code::kBlobMoved || lease_.complete()) return Fail(error);
  return Fail(Code::kNeedMoreDisks, "more disks are needed");
}

Status BlobFetcher::Read(BlobId blob, uint64_t offset, MutableBytes out) {
  TRY(Open(blob));
  const Range wide = WholeFragments({offset, out.size()});
  const MutableBytes whole = wide.length == out.size() ? out : ScratchBuffer(wide.length);
  context_.array.events.cold_read.Emit(wide.length);
  Status read = cold_blob_->Read(wide.offset, whole);
  if (read) {
    context_.store.Fill(blob, wide.offset, whole);
    if (whole.data() != out.data()) {
      std::copy_n(&whole[offset - wide.offset], out.size(), out.begin());
    }
  }
  // Fragments in the last stripe are shorter than kFragmentSize, so the widened read may have
  // reached a lost fragment that the caller does not need. Try again with just the caller's range.
  if (read.Is(Code::kCorrupt)) read = cold_blob_->Read(offset, out);
  if (read) return {};

  read = CloseAfterError(read.error());
  if (read.Is(Code::kNeedMoreDisks)) needs_more_disks_ = true;
  return read;
}

Result<uint64_t> BlobFetcher::Prefetch(BlobId blob, Range& range) {
  const uint64_t longest = RoundDown(
      std::clamp(kLongRequestMemory / context_.fetchers, kShortestLongRequest, kLongestRequest),
      kShortestLongRequest);
  const uint64_t end = std::min(range.end(), RoundDown(range.offset, kFragmentSize) + longest);
  // Reads that were served since the caller made its plan may have cached part of the range.
  const RangeSet gaps = context_.store.Missing(blob, {range.offset, end - range.offset});
  range = {end, range.end() - end};
  if (gaps.empty()) return 0;

  TRY(Open(blob));
  const Range wide = WholeFragments({gaps[0].offset, gaps.back().end() - gaps[0].offset});
  const MutableBytes whole = ScratchBuffer(wide.length);
  context_.array.events.cold_read.Emit(wide.length);
  if (const Status read = cold_blob_->Read(wide.offset, whole); !read)
    return CloseAfterError(read.error());
  if (!context_.store.Fill(blob, wide.offset, whole)) {
    return Fail(Code::kNoSpace, "the cache has no room");
  }
  return gaps.bytes();
}

}  // namespace archivefs
