#include "pool/read_ahead_errand.h"

#include <algorithm>
#include <utility>

namespace archivefs {

ReadAhead::Errand::Errand(ReadAhead& owner, GroupId group, Order order)
    : owner_(owner),
      group_(group),
      order_(std::move(order)),
      forecast_(owner.ledger_, owner.store_, order_.bounds) {}

// A failure only ends the errand: whoever reads those bytes meets it, and reports it.
bool ReadAhead::Errand::Step(Recaller::Fetcher& fetcher) {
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

bool ReadAhead::Errand::IsStillWanted() {
  const std::lock_guard lock(owner_.mutex_);
  return order_.stream->stays[group_].errand.lock().get() == this;
}

Result<bool> ReadAhead::Errand::Plan() {
  if (order_.in_blob) {
    const Range range{order_.in_blob->range.offset, order_.bounds.bytes};
    TRY(forecast_.ranges().Add(owner_.ledger_, order_.in_blob->blob, range));
  } else if (!TRY(forecast_.Step())) {
    return false;
  }
  for (const auto& [blob, part] : forecast_.ranges().parts()) {
    if (part.cold && part.group == group_) blobs_.push_back(blob);
  }
  return true;
}

bool ReadAhead::Errand::FetchSome(Recaller::Fetcher& fetcher) {
  if (gaps_.empty()) {
    if (blobs_.empty()) return false;
    blob_ = blobs_.front();
    blobs_.pop_front();
    const std::vector<Range> missing = forecast_.ranges().Missing(owner_.store_, blob_);
    gaps_.assign(missing.begin(), missing.end());
    return true;
  }
  const Result<uint64_t> fetched = fetcher.Keep(blob_, gaps_.front());
  if (fetched.Is(Code::kNoSpace) || fetched.Is(Code::kNeedMoreDisks)) return false;
  if (!fetched) gaps_.clear();
  if (!gaps_.empty() && gaps_.front().length == 0) gaps_.pop_front();

  fetched_ += fetched.value_or(0);
  const std::lock_guard lock(owner_.mutex_);
  Stream& stream = *order_.stream;
  stream.unread = std::min(stream.unread + fetched.value_or(0), order_.bounds.bytes);
  // Others may have taken room since the forecast was made.
  return fetched_ < owner_.RoomFor(stream);
}

void ReadAhead::Errand::Finish() {
  const std::lock_guard lock(owner_.mutex_);
  Stream& stream = *order_.stream;
  const uint64_t forecast = forecast_.ranges().bytes();
  // The reader may have gone on while this ran, so a file's next miss may be due at once.
  const uint64_t rest = order_.refills ? std::min(stream.unread, forecast) : forecast;
  stream.stays[group_].next_forecast = stream.bytes + std::max(rest / 4, kMiB);
  stream.hungry = order_.refills && forecast_.cut_short();
  if (stream.hungry) stream.refill_at = SaturatingSub(forecast_.reached(), forecast / 4);
}

}  // namespace archivefs
