#include "shard/fragment_grid.h"

namespace archivefs {

void FragmentGrid::Reset(uint64_t first, uint64_t end) {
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
  states_[Cell(stripe, index)] = shards_[index].MayHave(stripe) ? State::kWanted : State::kBad;
}

void FragmentGrid::WantSubstitutes(uint64_t stripe) {
  if (Bad(stripe).empty()) return;
  size_t expected = Sound(stripe).size() + With(stripe, State::kWanted).size();
  for (const uint32_t index : With(stripe, State::kUnwanted)) {
    if (expected >= set_.data) break;
    if (!shards_[index].MayHave(stripe)) continue;
    Want(stripe, index);
    ++expected;
  }
}

bool FragmentGrid::Fetch(uint64_t ahead_end) {
  std::vector<uint32_t> busy;
  for (uint32_t index = 0; index < set_.shards(); ++index) {
    uint64_t stripe = first_;
    while (stripe < end_ && states_[Cell(stripe, index)] != State::kWanted) ++stripe;
    if (stripe < end_) busy.push_back(index);
  }
  executor_.ParallelFor(busy.size(), [&](size_t job) { FetchShard(busy[job], ahead_end); });
  return !busy.empty();
}

void FragmentGrid::FetchShard(uint32_t index, uint64_t ahead_end) {
  ShardInput& shard = shards_[index];
  shard.Open();
  for (uint64_t stripe = first_; stripe < end_; ++stripe) {
    const size_t cell = Cell(stripe, index);
    if (states_[cell] != State::kWanted) continue;
    shard.ReadAhead(stripe, ahead_end);
    states_[cell] = shard.ReadFragment(stripe, places_[cell]) ? State::kSound : State::kBad;
  }
  shard.DropFromPageCache(first_, end_);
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
