#pragma once

#include <deque>
#include <memory>
#include <optional>

#include "pool/read_ahead.h"

namespace archivefs {

// Makes one forecast, and recalls one group's part of it in disk order.
class ReadAhead::Errand final : public Recaller::Errand {
 public:
  Errand(ReadAhead& owner, GroupId group, Order order);

  bool Step(Recaller::Fetcher& fetcher) override;

 private:
  Result<bool> Plan();
  bool IsStillWanted();
  bool FetchSome(Recaller::Fetcher& fetcher);
  void Finish();

  ReadAhead& owner_;
  const GroupId group_;
  const Order order_;
  Forecast forecast_;
  bool planned_ = false;
  std::deque<BlobId> blobs_;
  std::deque<Range> gaps_;  // What is left of blob_.
  BlobId blob_{};
  uint64_t fetched_ = 0;
};

}  // namespace archivefs
