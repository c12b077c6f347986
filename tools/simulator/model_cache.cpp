#include "simulator/model_cache.h"

#include <algorithm>
#include <utility>

#include "cache/cache_index.h"

namespace archivefs::sim {
namespace {

// Set in the ids of the blobs that exist at the start, so that no blob written later shares one.
constexpr uint64_t kUnwrittenBit = uint64_t{1} << 63;

}  // namespace

ModelCache::ModelCache(uint64_t capacity, uint64_t blob_size, const ColdData& cold,
                       const Timeline& timeline)
    : capacity_(capacity),
      blob_size_(blob_size),
      cold_(cold),
      timeline_(timeline),
      order_(capacity / 2) {}

ModelCache::Fragments ModelCache::FragmentsOf(Range range) {
  const uint64_t first = range.offset / kFragmentSize;
  const uint64_t count = DivideUp(range.end(), kFragmentSize) - first;
  Fragments fragments;
  fragments.set() >>= fragments.size() - count;
  return fragments <<= first;
}

void ModelCache::AddUnwritten(const Request& request, Range range,
                              std::vector<Piece>& pieces) const {
  const uint64_t first_blob = Scramble(request.file + 1) >> 2;
  for (uint64_t at = range.offset; at < range.end();) {
    const Range part{at % blob_size_, std::min(blob_size_ - at % blob_size_, range.end() - at)};
    const BlobId blob{kUnwrittenBit | (first_blob + at / blob_size_)};
    pieces.push_back({cold_.UnitOf(request), blob, part});
    at += part.length;
  }
}

std::vector<ModelCache::Piece> ModelCache::ColdPieces(const Request& request) const {
  std::vector<Piece> pieces;
  uint64_t at = request.range.offset;
  if (const auto file = files_.find(request.file); file != files_.end()) {
    for (const ExtentMap::Extent& extent : file->second.Within(request.range)) {
      AddUnwritten(request, {at, extent.in_file.offset - at}, pieces);
      at = extent.in_file.end();
      if (const std::optional<size_t> unit = written_[Raw(extent.blob)].unit) {
        pieces.push_back({*unit, extent.blob, {extent.blob_start, extent.in_file.length}});
      }
    }
  }
  AddUnwritten(request, {at, request.range.end() - at}, pieces);
  return pieces;
}

std::optional<ColdAccess> ModelCache::Miss(const Request& request) const {
  std::optional<ColdAccess> access;
  for (const Piece& piece : ColdPieces(request)) {
    const uint64_t start = RoundDown(piece.range.offset, kFragmentSize);
    uint64_t missing = RoundUp(piece.range.end(), kFragmentSize) - start;
    if (const auto cached = cached_.find(piece.blob); cached != cached_.end()) {
      missing = (FragmentsOf(piece.range) & ~cached->second).count() * kFragmentSize;
    }
    if (missing == 0) continue;
    if (!access) access = {piece.unit, piece.blob, start};
    access->bytes += missing;
  }
  return access;
}

ColdAccess ModelCache::InPlace(const Request& request) const {
  std::vector<Piece> pieces;
  AddUnwritten(request, {request.range.offset, 1}, pieces);
  return {pieces[0].unit, pieces[0].blob, pieces[0].range.offset, request.range.length};
}

void ModelCache::AddToCache(const Request& request) {
  for (const Piece& piece : ColdPieces(request)) {
    Cache(piece.blob, piece.range);
    if (!request.write) order_.NoteRead(piece.blob, timeline_.now());
    Evict();
  }
}

void ModelCache::Cache(BlobId blob, Range range) {
  const auto [entry, added] = cached_.try_emplace(blob);
  Fragments& fragments = entry->second;
  if (!added) cached_bytes_ -= fragments.count() * kFragmentSize;
  const uint64_t size = (fragments |= FragmentsOf(range)).count() * kFragmentSize;
  cached_bytes_ += size;
  order_.Put(blob, size, timeline_.now());
}

void ModelCache::Evict() {
  while (cached_bytes_ + log_bytes_ > capacity_ || cached_.size() > kMaxCachedBlobs) {
    const std::optional<BlobId> victim = order_.Next(timeline_.now(), [](BlobId) { return true; });
    if (!victim) return;
    order_.Erase(*victim);
    cached_bytes_ -= cached_.extract(*victim).mapped().count() * kFragmentSize;
  }
}

uint64_t ModelCache::Append(const Request& request) {
  uint64_t done = 0;
  while (done < request.range.length && log_bytes_ < capacity_) {
    if (!std::exchange(open_, true)) {
      log_.push_back(written_.size());
      written_.push_back({.created = timeline_.now()});
    }
    WrittenBlob& blob = written_.back();
    const uint64_t length =
        std::min({request.range.length - done, blob_size_ - blob.length, capacity_ - log_bytes_});
    const ExtentMap::Extent extent{
        {request.range.offset + done, length}, BlobId{log_.back()}, blob.length};
    blob.length += length;
    blob.live += length;
    log_bytes_ += length;
    live_bytes_ += length;
    done += length;
    if (blob.length == blob_size_) Seal();
    if (request.new_file) continue;
    for (const ExtentMap::Extent& old : files_[request.file].Put(extent)) Overwritten(old);
  }
  Evict();
  return done;
}

void ModelCache::Overwritten(const ExtentMap::Extent& extent) {
  WrittenBlob& blob = written_[Raw(extent.blob)];
  if (blob.unit) return;
  blob.live -= extent.in_file.length;
  live_bytes_ -= extent.in_file.length;
  if (blob.live > 0) return;
  log_bytes_ -= blob.length;
  log_.erase(std::ranges::lower_bound(log_, Raw(extent.blob)));
}

DestageBacklog ModelCache::MeasureLog() const {
  if (log_.empty()) return {.log_capacity = capacity_};
  return {.has_blobs = true,
          .live_bytes = live_bytes_,
          .sealed_bytes = log_bytes_ - (open_ ? written_.back().length : 0),
          .age = timeline_.now() - written_[log_.front()].created,
          .log_bytes = log_bytes_,
          .log_capacity = capacity_};
}

std::deque<BlobId> ModelCache::SealedBlobs() const {
  std::deque<BlobId> sealed;
  for (const uint64_t id : log_) sealed.push_back(BlobId{id});
  if (open_) sealed.pop_back();
  return sealed;
}

void ModelCache::MarkCold(BlobId id, size_t unit) {
  WrittenBlob& blob = written_[Raw(id)];
  if (blob.live == 0) return;
  log_.erase(std::ranges::lower_bound(log_, Raw(id)));
  blob.unit = unit;
  log_bytes_ -= blob.length;
  live_bytes_ -= blob.live;
  Cache(id, {0, blob.length});
  Evict();
}

}  // namespace archivefs::sim
