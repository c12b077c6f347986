#include "shard/fragment_grid.h"
#include <algorithm>

namespace archivefs {

void FragmentGrid::Reset(uint64_t first, uint64_t end, Reluctance avoided) {
  avoided_ = avoided;
  first_ = first;
  end_ = end;
  states_.assign(Cell(end, 0), State::kUnwanted);
  places_.assign(states_.size(), {});
  buffers_used_ = 0;
}

void FragmentGrid::Want(uint64_t stripe, uint32_t index, MutableBytes place) {
  if (place.empty()) {
    // No fragment is larger than the blob's first.
    if (buffers_used_ == buffers_.size()) buffers_.emplace_back(set_.FragmentInFile(0).length);
    place = buffers_[buffers_used_++].span().first(set_.FragmentInFile(stripe).length);
  }
  places_[Cell(stripe, index)] = place;
  State& state = states_[Cell(stripe, index)];
  state = shards_[index].reluctance() >= avoided_ ? State::kPutOff : State::kWanted;
  if (!shards_[index].MayHave(stripe)) state = State::kBad;
}

void FragmentGrid::WantSubstitutes(uint64_t stripe) {
  if (Bad(stripe).empty()) return;
  size_t expected = Sound(stripe).size() + With(stripe, State::kWanted).size();
  std::vector<uint32_t> candidates = PutOff(stripe);
  // The header of a late shard has not been read, so what is decoded in its place cannot be
  // checked. A shard that is known to be damaged must not supply that.
  const bool lacks_checksum = std::ranges::any_of(
      candidates, [&](uint32_t index) { return shards_[index].reluctance() == Reluctance::kLate; });
  for (const uint32_t index : With(stripe, State::kUnwanted)) candidates.push_back(index);
  std::ranges::stable_sort(candidates, {}, [&](uint32_t index) {
    const Reluctance reluctance = shards_[index].reluctance();
    return std::pair(lacks_checksum && reluctance == Reluctance::kFaulty, reluctance);
  });
  for (const uint32_t index : candidates) {
    if (expected >= set_.data || Bad(stripe).empty()) break;
    if (!shards_[index].MayHave(stripe)) continue;
    if (states_[Cell(stripe, index)] == State::kUnwanted) Want(stripe, index);
    states_[Cell(stripe, index)] = State::kWanted;
    ++expected;
  }
}

void FragmentGrid::WantPutOff(uint64_t stripe) {
  for (const uint32_t index : PutOff(stripe)) states_[Cell(stripe, index)] = State::kWanted;
}

bool FragmentGrid::Fetch(PeerRound& round, PeerRound::Mode mode, uint64_t ahead_end) {
  std::vector<uint32_t> busy;
  for (uint32_t index = 0; index < set_.shards(); ++index) {
    const ShardInput& shard = shards_[index];
    const bool is_late = shard.reluctance() == Reluctance::kLate;
    if (Has(index, State::kWanted)) {
      busy.push_back(index);
      if (is_late) mode = PeerRound::Mode::kInsist;
    } else if (Has(index, State::kPutOff) && shard.is_untried() && !is_late) {
      busy.push_back(index);  // Its header has the checksums for the fragments that are decoded.
    }
  }
  if (busy.empty()) return false;
  round.Run(busy, mode, [&](uint32_t index) {
    FetchShard(index, mode == PeerRound::Mode::kInsist, ahead_end);
  });
  return true;
}

void FragmentGrid::FetchShard(uint32_t index, bool is_last_try, uint64_t ahead_end) {
  ShardInput& shard = shards_[index];
  const Reluctance before = shard.reluctance();
  const auto is_late = [&] {
    if (!shard.TakeTimeout()) return false;
    if (is_last_try) shard.GiveUp();
    return !is_last_try;
  };
  shard.Open();
  bool put_off = is_late();
  for (uint64_t stripe = first_; stripe < end_; ++stripe) {
    State& state = states_[Cell(stripe, index)];
    if (state != State::kWanted) continue;
    state = State::kPutOff;
    if (put_off) continue;
    shard.ReadAhead(stripe, ahead_end);
    const bool is_sound = shard.ReadFragment(stripe, places_[Cell(stripe, index)]);
    if (!is_late()) state = is_sound ? State::kSound : State::kBad;
    put_off = shard.reluctance() > before && shard.reluctance() >= avoided_;
  }
  if (!put_off) shard.DropFromPageCache(first_, end_);
}

std::vector<uint32_t> FragmentGrid::Bad(uint64_t stripe) const {
  std::vector<uint32_t> indexes = With(stripe, State::kBad);
  for (const uint32_t index : PutOff(stripe)) indexes.push_back(index);
  std::ranges::sort(indexes);
  return indexes;
}

bool FragmentGrid::Has(uint32_t index, State state) const {
  for (uint64_t stripe = first_; stripe < end_; ++stripe) {
    if (states_[Cell(stripe, index)] == state) return true;
  }
  return false;
}

std::span<const MutableBytes> FragmentGrid::Fragments(uint64_t stripe) const {
  return std::span(places_).subspan(Cell(stripe, 0), set_.shards());
}

size_t FragmentGrid::Cell(uint64_t stripe, uint32_t index) const {
  return (stripe - first_) * set_.shards() + index;
}

std::vector<uint32_t> FragmentGrid::With(uint64_t stripe, State state) const {
  std::vector<uint32_t> indexes;
  for (uint32_t index = 0; index < set_.shards(); ++index) {
    if (states_[Cell(stripe, index)] == state) indexes.push_back(index);
  }
  return indexes;
}

}  // namespace archivefs
