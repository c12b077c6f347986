// The fragments of a batch of stripes, on their way from the disks.
#pragma once

#include <cstdint>
#include <deque>
#include <vector>

#include "base/executor.h"
#include "shard/format.h"
#include "shard/shard_input.h"

namespace archivefs {

class FragmentGrid {
 public:
  // All three must outlive this.
  FragmentGrid(const ShardSet& set, std::deque<ShardInput>& shards, Executor& executor)
      : set_(set), shards_(shards), executor_(executor) {}

  // Starts on the stripes from `first` up to `end`. Memory is kept for reuse.
  void Reset(uint64_t first, uint64_t end);
  uint64_t first() const { return first_; }
  uint64_t end() const { return end_; }

  // Marks a fragment for the next Fetch. It goes to `place`, or to the grid's own memory.
  void Want(uint64_t stripe, uint32_t index, MutableBytes place = {});

  // If a wanted fragment of the stripe is bad, wants as many more as decoding needs.
  void WantSubstitutes(uint64_t stripe);

  // Reads what is wanted, all shards in parallel, and tells them that the stripes up to `ahead_end`
  // will follow. False if nothing was wanted.
  bool Fetch(uint64_t ahead_end);

  // Shards, in order: those whose fragment was read and is sound, or was wanted and is not.
  std::vector<uint32_t> Sound(uint64_t stripe) const { return With(stripe, State::kSound); }
  std::vector<uint32_t> Bad(uint64_t stripe) const { return With(stripe, State::kBad); }

  // By shard. Empty for a fragment that was never wanted.
  std::span<const MutableBytes> Fragments(uint64_t stripe) const;

 private:
  enum class State : uint8_t { kUnwanted, kWanted, kSound, kBad };

  size_t Cell(uint64_t stripe, uint32_t index) const;
  std::vector<uint32_t> With(uint64_t stripe, State state) const;
  void FetchShard(uint32_t index, uint64_t ahead_end);

  const ShardSet& set_;
  std::deque<ShardInput>& shards_;
  Executor& executor_;
  uint64_t first_ = 0;
  uint64_t end_ = 0;

  // By Cell.
  std::vector<State> states_;
  std::vector<MutableBytes> places_;

  std::vector<Buffer> buffers_;
  size_t buffers_used_ = 0;
};

}  // namespace archivefs
