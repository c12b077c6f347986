#pragma once

#include <deque>
#include <memory>
#include <optional>

#include "pool/io/cold_read_queue.h"
#include "pool/io/prefetch_planner.h"
#include "pool/io/stream_tracker.h"

namespace archivefs {

// What ReadAhead asks of a PrefetchJob.
struct PrefetchRequest {
  std::shared_ptr<Stream> stream;
  PrefetchPlanner::Bounds bounds;
  std::optional<ColdRange> in_blob;  // If set, the rest of this blob is fetched, without a plan.
  bool refills = false;  // Whether the group is woken for more when the reader nears the end.
};

// Makes one plan of what a stream will read next, and fetches one group's part of it in disk order.
class PrefetchJob final : public ColdReadQueue::IdleJob {
 public:
  PrefetchJob(MetaStore& meta, BlobStore& store, StreamTracker& tracker, GroupId group,
              PrefetchRequest request);

  bool Step(BlobFetcher& fetcher) override;

 private:
  Result<bool> Plan();
  bool IsStillWanted();
  bool FetchSome(BlobFetcher& fetcher);
  void Finish();

  MetaStore& meta_;
  BlobStore& store_;
  StreamTracker& tracker_;
  const GroupId group_;
  const PrefetchRequest request_;
  PrefetchPlanner planner_;
  bool planned_ = false;
  std::deque<BlobId> blobs_;
  std::deque<Range> gaps_;  // What is left to fetch of blob_.
  BlobId blob_{};
  uint64_t fetched_ = 0;
};

}  // namespace archivefs
