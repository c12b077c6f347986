#include "shard/reader.h"

#include <algorithm>
#include <cstring>
#include <deque>
#include <string>
#include <utility>

#include "base/crc32c.h"
#include "shard/batching.h"
#include "shard/erasure_coder.h"
#include "shard/fragment_grid.h"
#include "shard/parity_check.h"
#include "shard/shard_input.h"

namespace archivefs {
namespace {

// Returns the intersection of two ranges, whose length is 0 if they do not overlap.
Range Overlap(Range a, Range b) {
  const uint64_t offset = std::max(a.offset, b.offset);
  return {offset, SaturatingSub(std::min(a.end(), b.end()), offset)};
}

}  // namespace

class ShardReader::Impl {
 public:
  Impl(const ShardSet& set, std::vector<uint32_t> checksums, ShardOpener open, Executor& executor,
       ReluctanceOf reluctance);
  ~Impl();

  Status Read(uint64_t offset, MutableBytes out);
  Result<RangeSet> Verify(const std::stop_token& stop);
  const std::deque<ShardInput>& shards() const { return shards_; }
  const std::set<uint32_t>& unverified() const { return unverified_; }

 private:
  // A range of the blob, and the caller's memory for it.
  struct Request {
    Range range;
    MutableBytes out;

    MutableBytes Place(Range part) const {
      return out.subspan(part.offset - range.offset, part.length);
    }
  };

  void StartBatch(uint64_t first, uint64_t end, Reluctance avoided);
  void FetchBatch(PeerRound::Mode mode, Duration patience, uint64_t ahead_end);
  Request TakeFromLeftover(const Request& request);
  void Want(uint64_t stripe, const Request& request);
  Status Decode(uint64_t stripe, const Request& request);
  void CopyParts(uint64_t stripe, const Request& request);
  Failure Undecodable(uint64_t stripe, const std::string& reason) const;
  void VerifyStripe(uint64_t stripe, ParityCheck& check, RangeSet& lost);

  const ShardSet set_;
  const ShardOpener open_;
  const ReluctanceOf reluctance_;
  Executor& executor_;
  std::deque<ShardInput> shards_;  // Empty if the catalog's record of the blob is impossible.
  FragmentGrid grid_{set_, shards_};
  std::set<uint32_t> unverified_;
  std::optional<ErasureCoder> coder_;

  // The unread rest of the fragment in which the last Read ended. Small files are often read in the
  // order in which they lie in the blob, so the next Read is likely to start there.
  std::string leftover_;
  uint64_t leftover_offset_ = 0;
  std::optional<uint64_t> last_read_end_;
};

ShardReader::Impl::Impl(const ShardSet& set, std::vector<uint32_t> checksums, ShardOpener open,
                        Executor& executor, ReluctanceOf reluctance)
    : set_(set), open_(std::move(open)), reluctance_(std::move(reluctance)), executor_(executor) {
  if (!set.IsValid() || (!checksums.empty() && checksums.size() != set.shards())) return;
  for (uint32_t index = 0; index < set.shards(); ++index) {
    const auto checksum = checksums.empty() ? std::nullopt : std::optional(checksums[index]);
    shards_.emplace_back(set_, index, checksum, open_);
  }
}

// Closing a file can block like any other call.
ShardReader::Impl::~Impl() {
  std::vector<uint32_t> open;
  for (uint32_t index = 0; index < shards_.size(); ++index) {
    if (shards_[index].has_file()) open.push_back(index);
  }
  PeerRound(executor_, shards_.size(), PeerRound::kReadPatience)
      .Run(open, PeerRound::Mode::kHedge, [&](uint32_t index) { shards_[index].Close(); });
}

void ShardReader::Impl::StartBatch(uint64_t first, uint64_t end, Reluctance avoided) {
  for (uint32_t index = 0; reluctance_ && index < shards_.size(); ++index) {
    shards_[index].set_reluctance(reluctance_(index));
  }
  grid_.Reset(first, std::min(end, first + StripesPerBatch(set_)), avoided);
}

// Each run settles at least one more fragment, or finds a shard late for the first time, so the
// loop ends.
void ShardReader::Impl::FetchBatch(PeerRound::Mode mode, Duration patience, uint64_t ahead_end) {
  PeerRound round(executor_, shards_.size(), patience);
  do {
    for (uint64_t stripe = grid_.first(); stripe < grid_.end(); ++stripe)
      grid_.WantSubstitutes(stripe);
  } while (grid_.Fetch(round, mode, ahead_end));
}

Status ShardReader::Impl::Read(uint64_t offset, MutableBytes out) {
  if (shards_.empty()) {
    return Fail(Code::kCorrupt, "the record of blob {} is damaged", Raw(set_.blob));
  }
  if (offset > set_.length || out.size() > set_.length - offset) {
    return Fail(Code::kInvalid, "blob {} has only {} bytes", Raw(set_.blob), set_.length);
  }
  const bool sequential = std::exchange(last_read_end_, offset + out.size()) == offset;
  const Request request = TakeFromLeftover({{offset, out.size()}, out});
  if (request.out.empty()) return {};
  for (ShardInput& shard : shards_) shard.RetryIfUnreachable();

  const uint64_t end = DivideUp(request.range.end(), set_.stripe_size());
  const uint64_t ahead_end = out.size() <= kFragmentSize ? 0 : sequential ? set_.stripes() : end;
  // To decode a fragment takes a whole stripe, which costs nothing extra only in a long read.
  const Reluctance avoided =
      out.size() >= set_.stripe_size() ? Reluctance::kLagging : Reluctance::kFaulty;
  for (uint64_t first = request.range.offset / set_.stripe_size(); first < end;) {
    StartBatch(first, end, avoided);
    for (uint64_t stripe = first; stripe < grid_.end(); ++stripe) Want(stripe, request);
    FetchBatch(PeerRound::Mode::kHedge, PeerRound::kReadPatience, ahead_end);
    for (; first < grid_.end(); ++first) {
      if (!Decode(first, request)) {
        grid_.WantPutOff(first);
        FetchBatch(PeerRound::Mode::kHedge, PeerRound::kReadPatience, ahead_end);
        TRY(Decode(first, request));
      }
      CopyParts(first, request);
    }
  }
  return {};
}

// Serves the start of the request from leftover_, and returns the part that remains.
ShardReader::Impl::Request ShardReader::Impl::TakeFromLeftover(const Request& request) {
  const Range part = Overlap(request.range, {leftover_offset_, leftover_.size()});
  if (part.length == 0 || part.offset != request.range.offset) return request;
  std::memcpy(request.out.data(), &leftover_[part.offset - leftover_offset_], part.length);
  return {{part.end(), request.range.length - part.length}, request.out.subspan(part.length)};
}

void ShardReader::Impl::Want(uint64_t stripe, const Request& request) {
  const uint64_t size = set_.FragmentInFile(stripe).length;
  for (uint32_t index = 0; index < set_.data; ++index) {
    const Range part = Overlap(set_.FragmentInBlob(stripe, index), request.range);
    if (part.length == 0) continue;
    // A whole fragment goes straight to the caller's memory.
    grid_.Want(stripe, index, part.length == size ? request.Place(part) : MutableBytes());
  }
}

Status ShardReader::Impl::Decode(uint64_t stripe, const Request& request) {
  std::vector<uint32_t> targets = grid_.Bad(stripe);
  std::erase_if(targets, [&](uint32_t index) {
    return index >= set_.data ||
           Overlap(set_.FragmentInBlob(stripe, index), request.range).length == 0;
  });
  if (targets.empty()) return {};
  std::vector<uint32_t> sources = grid_.Sound(stripe);
  if (sources.size() < set_.data) {
    return Undecodable(
        stripe, fmt::format("it needs {} sound fragments and has {}", set_.data, sources.size()));
  }
  sources.resize(set_.data);
  if (!coder_) coder_.emplace(set_.data, set_.parity);
  coder_->Derive(sources, targets, grid_.Fragments(stripe));
  for (const uint32_t index : targets) {
    const std::optional<uint32_t> checksum = shards_[index].FragmentChecksum(stripe);
    if (checksum && *checksum != Crc32c(grid_.Fragments(stripe)[index])) {
      return Undecodable(stripe, "its parity does not match its data, which a scrub may repair");
    }
  }
  return {};
}

// Delivers the fragments of which the caller wants only a part.
void ShardReader::Impl::CopyParts(uint64_t stripe, const Request& request) {
  for (uint32_t index = 0; index < set_.data; ++index) {
    const Range held = set_.FragmentInBlob(stripe, index);
    const Range part = Overlap(held, request.range);
    const Bytes fragment = grid_.Fragments(stripe)[index];
    if (part.length == 0 || part.length == fragment.size()) continue;
    std::memcpy(request.Place(part).data(), &fragment[part.offset - held.offset], part.length);
    leftover_offset_ = part.end();
    leftover_ = AsText(fragment.first(held.length).subspan(part.end() - held.offset));
  }
}

Failure ShardReader::Impl::Undecodable(uint64_t stripe, const std::string& reason) const {
  Error error{Code::kCorrupt, fmt::format("cannot decode stripe {} of blob {}: {}", stripe,
                                          Raw(set_.blob), reason)};
  for (uint32_t index = 0; index < set_.shards(); ++index) {
    const std::optional<Error>& fault = shards_[index].fault();
    if (!fault && !shards_[index].unreachable()) continue;
    error.message +=
        fmt::format("; shard {}: {}", index, fault ? fault->message : "its disk is out of reach");
    if (fault && fault->code == Code::kTooNew) error.code = Code::kTooNew;
  }
  return Fail(std::move(error));
}

Result<RangeSet> ShardReader::Impl::Verify(const std::stop_token& stop) {
  const auto check_cancelled = [&]() -> Status {
    if (!stop.stop_requested()) return {};
    return Fail(Code::kCancelled, "the check of blob {} was cancelled", Raw(set_.blob));
  };
  TRY(check_cancelled());
  if (shards_.empty()) return RangeSet{{0, set_.length}};
  leftover_.clear();
  unverified_.clear();
  for (ShardInput& shard : shards_) shard.PrepareToVerify();

  ParityCheck check(set_);
  RangeSet lost;
  for (uint64_t first = 0; first < set_.stripes();) {
    TRY(check_cancelled());
    StartBatch(first, set_.stripes(), Reluctance::kLate);
    for (uint64_t stripe = first; stripe < grid_.end(); ++stripe) {
      for (uint32_t index = 0; index < set_.shards(); ++index) grid_.Want(stripe, index);
    }
    // No call is abandoned early, as a bad sector can take half a minute to give its error.
    FetchBatch(PeerRound::Mode::kWait, PeerRound::kWritePatience, set_.stripes());
    for (; first < grid_.end(); ++first) VerifyStripe(first, check, lost);
  }
  return lost;
}

void ShardReader::Impl::VerifyStripe(uint64_t stripe, ParityCheck& check, RangeSet& lost) {
  for (const uint32_t index : grid_.PutOff(stripe)) unverified_.insert(index);
  for (const uint32_t index : grid_.Bad(stripe)) {
    if (shards_[index].unreachable()) unverified_.insert(index);
  }
  ParityCheck::Stripe known{grid_.Fragments(stripe), grid_.Sound(stripe)};
  if (known.sound.size() >= set_.data) {
    for (const ShardInput& shard : shards_) {
      known.checksums.push_back(shard.FragmentChecksum(stripe));
    }
    const ParityCheck::Findings findings = check.Check(known);
    for (const uint32_t index : findings.wrong) shards_[index].MarkFragmentWrong(stripe);
    if (findings.decodable) return;
  }
  // The stripe's sound data fragments can still be read.
  for (const uint32_t index : grid_.Bad(stripe)) {
    if (index < set_.data) lost.Add(set_.FragmentInBlob(stripe, index));
  }
}

ShardReader::ShardReader(const ShardSet& set, std::vector<uint32_t> checksums, ShardOpener open,
                         Executor& executor, ReluctanceOf reluctance)
    : impl_(std::make_unique<Impl>(set, std::move(checksums), std::move(open), executor,
                                   std::move(reluctance))) {}

ShardReader::~ShardReader() = default;

Status ShardReader::Read(uint64_t offset, MutableBytes out) { return impl_->Read(offset, out); }

Result<RangeSet> ShardReader::Verify(const std::stop_token& stop) { return impl_->Verify(stop); }

std::vector<ShardFault> ShardReader::faults() const {
  std::vector<ShardFault> faults;
  for (uint32_t index = 0; index < impl_->shards().size(); ++index) {
    const std::optional<Error>& fault = impl_->shards()[index].fault();
    if (fault) faults.push_back({index, *fault});
  }
  return faults;
}

const std::set<uint32_t>& ShardReader::unverified() const { return impl_->unverified(); }

}  // namespace archivefs
