#include <array>

#include "control/verbs.h"
#include "pool/io/recall.h"
#include "pool/txn/tree_ranges.h"

namespace archivefs {
namespace {

// With this many ranges, a request stays well within kMaxRequestBytes.
constexpr size_t kMaxCarriedRanges = BlobRanges::kMaxBlobs;

using CarriedRange = std::array<uint64_t, 3>;  // Blob, offset and length.

// Lists the ranges for the client to send back with its next request. If there are too many, each
// blob's ranges are joined into one.
std::vector<CarriedRange> CarriedRanges(const BlobRanges& wanted, bool join) {
  std::vector<CarriedRange> carried;
  for (const auto& [blob, part] : wanted.parts()) {
    RangeSet ranges = part.Ranges();
    if (join && !ranges.empty()) {
      ranges = {{ranges.front().offset, ranges.back().end() - ranges.front().offset}};
    }
    for (const Range& range : ranges) carried.push_back({Raw(blob), range.offset, range.length});
    if (!join && carried.size() > kMaxCarriedRanges) return CarriedRanges(wanted, true);
  }
  return carried;
}

Json EstimateToJson(const RecallEstimate& estimate, bool dry_run) {
  return {{"dry_run", dry_run},
          {"bytes", estimate.bytes},
          {"cold_bytes", estimate.cold_bytes},
          {"wakes", estimate.wakes},
          {"seconds", std::chrono::duration<double>(estimate.time).count()},
          {"needed_bytes", estimate.space},
          {"room_bytes", estimate.room},
          {"fits", estimate.space <= estimate.room}};
}

}  // namespace

// Takes "paths" and "dry_run". A long list of paths comes in several requests. Each but the last
// has "more" set, and only returns the "ranges" found so far, which the client sends with the next
// request.
Result<Json> RecallVerb(const VerbContext& context, const Json& arguments) {
  Pool& pool = context.pool;
  std::vector<InodeId> tops;
  for (const PathArgument& tree : TRY(ResolvePaths(context, arguments))) tops.push_back(tree.inode);
  const bool dry_run = arguments.value("dry_run", false);
  const bool more = arguments.value("more", false);
  const auto carried = arguments.value("ranges", std::vector<CarriedRange>());
  if (!dry_run && !more && carried.empty()) {
    return EstimateToJson(TRY(pool.RecallTrees(tops, context.op)), false);
  }

  BlobRanges wanted;
  for (const auto& [blob, offset, length] : carried) {
    if (!TRY(wanted.Add(pool.meta(), BlobId{blob}, {offset, length}))) {
      return Fail(Code::kNotFound, "some files changed or moved meanwhile; run the command again");
    }
  }
  TRY(CollectTreeRanges(pool.meta(), tops, context.op, wanted));
  if (more) return Json{{"ranges", CarriedRanges(wanted, false)}};
  return EstimateToJson(
      TRY(dry_run ? pool.EstimateRecall(wanted) : pool.Recall(wanted, context.op)), dry_run);
}

}  // namespace archivefs
