#include "pool/txn/blob_ranges.h"

#include <algorithm>
#include <optional>

#include "shard/format.h"

namespace archivefs {

RangeSet BlobRanges::Part::Ranges() const {
  RangeSet ranges;
  for (uint64_t index = 0; index < fragments.size(); ++index) {
    if (!fragments[index]) continue;
    const uint64_t start = index * kFragmentSize;
    ranges.Add({start, std::min(kFragmentSize, length - start)});
  }
  return ranges;
}

Result<bool> BlobRanges::Add(MetaStore& meta, BlobId blob, Range range) {
  auto found = parts_.find(blob);
  if (found == parts_.end()) {
    const std::optional<Blob> row = TRY(meta.Lock()->blobs.Find(blob));
    if (!row) return false;
    if (parts_.size() == kMaxBlobs) {
      return Fail(Code::kNoSpace, "the files lie in more than {} blobs; take fewer at a time",
                  kMaxBlobs);
    }
    const std::vector<bool> none(DivideUp(row->length, kFragmentSize));
    found = parts_.emplace(blob, Part{row->cold(), row->group, row->length, 0, none}).first;
  }
  Part& part = found->second;
  const uint64_t end = DivideUp(std::min(range.end(), part.length), kFragmentSize);
  for (uint64_t index = range.offset / kFragmentSize; index < end; ++index) {
    if (part.fragments[index]) continue;
    part.fragments[index] = true;
    const uint64_t size = std::min(kFragmentSize, part.length - index * kFragmentSize);
    part.bytes += size;
    bytes_ += size;
  }
  return true;
}

Status BlobRanges::Add(MetaStore& meta, const BlobRanges& other) {
  for (const auto& [blob, part] : other.parts_) {
    for (const Range& range : part.Ranges()) TRY(Add(meta, blob, range));
  }
  return {};
}

RangeSet BlobRanges::Missing(BlobStore& store, BlobId blob) const {
  const Part& part = parts_.at(blob);
  RangeSet missing;
  if (!part.cold) return missing;
  for (const Range& range : part.Ranges()) missing.Add(store.Missing(blob, range));
  return missing;
}

}  // namespace archivefs
