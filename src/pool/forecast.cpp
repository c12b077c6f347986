#include "pool/forecast.h"

#include <sys/stat.h>

#include <algorithm>
#include <utility>

namespace archivefs {
namespace {

constexpr size_t kForecastBatch = 128;

// Bounds a climb through a damaged catalog, whose directories may form a loop.
constexpr size_t kMaxForecastDepth = 2048;

// From the inode itself upwards.
Result<std::vector<InodeId>> LineOf(Catalog& catalog, InodeId inode) {
  std::vector<InodeId> line = {inode};
  while (line.size() < kMaxForecastDepth) {
    const std::optional<Name> name = TRY(catalog.names.FindByInode(line.back()));
    if (!name) break;
    line.push_back(name->parent);
  }
  return line;
}

}  // namespace

Forecast::Forecast(Ledger& ledger, BlobStore& store, const Bounds& bounds)
    : ledger_(ledger),
      store_(store),
      bounds_(bounds),
      file_(bounds.file),
      offset_(bounds.offset),
      covered_(bounds.file) {}

Result<bool> Forecast::Step() {
  for (size_t i = 0; i < kForecastBatch; ++i, ++queries_) {
    if (IsFull()) {
      cut_short_ = !earlier_;
      if (cut_short_) return true;
      bounds_.look_back = false;
      earlier_.reset();
      file_.reset();
      listings_.clear();
    }
    if (file_) {
      TRY(TakeExtents());
    } else if (!listings_.empty()) {
      TRY(TakeEntry());
    } else if (!TRY(Widen())) {
      return true;
    }
  }
  return false;
}

bool Forecast::IsFull() const {
  if (ranges_.parts().size() >= BlobRanges::kMaxBlobs / 2) return true;
  if (!earlier_) return ranges_.bytes() >= bounds_.bytes || queries_ >= kMaxQueries;
  return ranges_.bytes() + earlier_->bytes() >= bounds_.bytes || queries_ >= kMaxQueries / 2;
}

Status Forecast::TakeExtents() {
  const Range rest{offset_, SaturatingSub(kWholeFile.end(), offset_)};
  const auto batch = TRY(ledger_.Read()->extents.Within(*file_, rest, kForecastBatch));
  for (const Extent& extent : batch) {
    Range range = extent.in_blob();
    if (earlier_) {
      for (const Range& gap : store_.Missing(extent.blob, range)) {
        TRY(earlier_->Add(ledger_, extent.blob, gap));
      }
    } else {
      range.length = std::min(range.length, bounds_.bytes - ranges_.bytes());
      TRY(ranges_.Add(ledger_, extent.blob, range));
    }
    offset_ = extent.start + range.length;
    if (IsFull() || range.length < extent.length) return {};
  }
  if (batch.size() < kForecastBatch) file_.reset();
  return {};
}

Status Forecast::TakeEntry() {
  Listing& listing = listings_.back();
  if (listing.batch.empty()) {
    listing.batch =
        TRY(ledger_.Read()->names.List(listing.directory, listing.after, kForecastBatch));
    std::reverse(listing.batch.begin(), listing.batch.end());
  }
  if (listing.batch.empty() || listing.batch.back().cookie >= listing.before) {
    listings_.pop_back();
    return {};
  }
  const Inode inode = listing.batch.back().inode;
  listing.after = listing.batch.back().cookie;
  listing.batch.pop_back();
  if (S_ISDIR(inode.mode)) {
    listings_.push_back({inode.id});
  } else if (S_ISREG(inode.mode) && inode.stored > 0) {
    file_ = inode.id;
    offset_ = 0;
  }
  return {};
}

// Starts the next pass: back over this level, or forward over the one above. False at the top.
Result<bool> Forecast::Widen() {
  if (earlier_) TRY(ranges_.Add(ledger_, *std::exchange(earlier_, std::nullopt)));
  if (const auto name = std::exchange(way_back_, std::nullopt); name && bounds_.look_back) {
    earlier_.emplace();
    listings_.push_back({.directory = name->parent, .before = name->cookie});
    return true;
  }
  if (covered_ == bounds_.top) return false;
  way_back_ = TRY(ledger_.Read()->names.FindByInode(covered_));
  if (!way_back_) return false;
  covered_ = way_back_->parent;
  listings_.push_back({.directory = covered_, .after = way_back_->cookie});
  return true;
}

Result<InodeId> CommonAncestor(Catalog& catalog, InodeId known, InodeId file) {
  const std::vector<InodeId> above_known = TRY(LineOf(catalog, known));
  const std::vector<InodeId> above_file = TRY(LineOf(catalog, file));
  const auto common = std::find_first_of(above_file.begin(), above_file.end(), above_known.begin(),
                                         above_known.end());
  return common == above_file.end() ? file : *common;  // One of them has been deleted.
}

}  // namespace archivefs
