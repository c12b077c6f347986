#include "meta/usage_tally.h"

namespace archivefs {
namespace {

// The usage of an extent's range of its blob, given what the other extents use of that range.
BlobUsage UsageWith(const Extent& extent, std::optional<ExtentUse> use, BlobUsage others) {
  if (!use) return others;
  if (use == ExtentUse::kTree) return {extent.length};
  const uint64_t not_in_tree = (extent.length - others.live) + others.held + others.retained;
  if (use == ExtentUse::kRetained) return {extent.length, 0, not_in_tree};
  return {extent.length, not_in_tree - others.retained, others.retained};
}

}  // namespace

Status UsageTally::Count(const Extent& extent, std::optional<ExtentUse> from,
                         std::optional<ExtentUse> to) {
  const auto [entry, is_new] = changed_.try_emplace(extent.blob);
  Blob& blob = entry->second;
  if (is_new) blob = TRY(blobs_.Get(extent.blob));
  BlobUsage others;
  if (blob.shared) others = TRY(index_.UsageOf(blob.id, extent.in_blob()));
  const BlobUsage before = UsageWith(extent, from, others);
  const BlobUsage after = UsageWith(extent, to, others);
  blob.live = blob.live - before.live + after.live;
  blob.held = blob.held - before.held + after.held;
  blob.retained = blob.retained - before.retained + after.retained;
  // The table charges for a blob that dies, and the current batch must feel that at once.
  return blob.live == 0 ? StoreCounts(blob) : Status();
}

Status UsageTally::Store() {
  for (const auto& entry : changed_) TRY(StoreCounts(entry.second));
  return {};
}

Status UsageTally::StoreCounts(const Blob& blob) {
  return blobs_.Modify(blob.id, [&](Blob& row) {
    row.live = blob.live;
    row.held = blob.held;
    row.retained = blob.retained;
  });
}

}  // namespace archivefs
