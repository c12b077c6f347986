#include "pool/io/prefetch_job.h"

#include <algorithm>
#include <utility>
#include <vector>

namespace archivefs {

PrefetchJob::PrefetchJob(MetaStore& meta, BlobStore& store, StreamTracker& tracker, GroupId group,
                         PrefetchRequest request)
    : meta_(meta),
      store_(store),
      tracker_(tracker),
      group_(group),
      request_(std::move(request)),
      planner_(meta, store, request_.bounds) {}

// An error just ends the job. If the bytes are ever read, that read gets the error and reports it.
bool PrefetchJob::Step(BlobFetcher& fetcher) {
  if (!IsStillWanted()) return false;
  if (!planned_) {
    const Result<bool> planned = Plan();
    planned_ = planned.value_or(false);
    if (planned) return true;
  } else if (FetchSome(fetcher)) {
    return true;
  }
  Finish();
  return false;
}

bool PrefetchJob::IsStillWanted() {
  const MutexLock lock(tracker_.mutex);
  return request_.stream->groups[group_].job.lock().get() == this;
}

Result<bool> PrefetchJob::Plan() {
  if (request_.in_blob) {
    const Range range{request_.in_blob->range.offset, request_.bounds.bytes};
    TRY(planner_.ranges().Add(meta_, request_.in_blob->blob, range));
  } else if (!TRY(planner_.Step())) {
    return false;
  }
  for (const auto& [blob, part] : planner_.ranges().parts()) {
    if (part.cold && part.group == group_) blobs_.push_back(blob);
  }
  return true;
}

bool PrefetchJob::FetchSome(BlobFetcher& fetcher) {
  if (gaps_.empty()) {
    if (blobs_.empty()) return false;
    blob_ = blobs_.front();
    blobs_.pop_front();
    const RangeSet missing = planner_.ranges().Missing(store_, blob_);
    gaps_.assign(missing.begin(), missing.end());
    return true;
  }
  const Result<uint64_t> fetched = fetcher.Prefetch(blob_, gaps_.front());
  if (fetched.Is(Code::kNoSpace) || fetched.Is(Code::kNeedMoreDisks)) return false;
  if (!fetched) gaps_.clear();
  if (!gaps_.empty() && gaps_.front().length == 0) gaps_.pop_front();

  fetched_ += fetched.value_or(0);
  const MutexLock lock(tracker_.mutex);
  Stream& stream = *request_.stream;
  stream.unread = std::min(stream.unread + fetched.value_or(0), request_.bounds.bytes);
  // Other streams may have taken room in the cache since the plan was made.
  return fetched_ < tracker_.RoomFor(stream);
}

void PrefetchJob::Finish() {
  const MutexLock lock(tracker_.mutex);
  Stream& stream = *request_.stream;
  const uint64_t planned_bytes = planner_.ranges().bytes();
  // The next plan is due when the reader has read a quarter of what is prefetched. Within one file,
  // only the bytes that are still unread count, because the reader may have caught up while this
  // job ran.
  const uint64_t rest = request_.refills ? std::min(stream.unread, planned_bytes) : planned_bytes;
  stream.groups[group_].next_plan_at = stream.bytes + std::max(rest / 4, kMiB);
  stream.wants_more = request_.refills && planner_.cut_short();
  if (stream.wants_more) stream.refill_at = SaturatingSub(planner_.reached(), planned_bytes / 4);
}

}  // namespace archivefs
