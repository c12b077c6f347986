// Tracks which fragments of a batch of stripes are wanted, reads them, and holds the results.
#pragma once

#include <cstdint>
#include <deque>
#include <vector>

#include "base/peer_round.h"
#include "shard/format.h"
#include "shard/shard_input.h"

namespace archivefs {

class FragmentGrid {
 public:
  // Both arguments must outlive the grid.
  FragmentGrid(const ShardSet& set, std::deque<ShardInput>& shards) : set_(set), shards_(shards) {}

  // Starts on the stripes from `first` up to `end`. Memory is kept for reuse. The fragments of a
  // shard with at least the reluctance `avoided` are *put off*: read only if decoding needs them.
  void Reset(uint64_t first, uint64_t end, Reluctance avoided);
  uint64_t first() const { return first_; }
  uint64_t end() const { return end_; }

  // Marks a fragment for the next Fetch. It goes to `place`, or to the grid's own memory.
  void Want(uint64_t stripe, uint32_t index, MutableBytes place = {});

  // If a wanted fragment of the stripe is bad, marks enough other fragments to decode it.
  void WantSubstitutes(uint64_t stripe);
  void WantPutOff(uint64_t stripe);

  // Reads the wanted fragments, from all shards in parallel, with read-ahead up to the stripe
  // `ahead_end`. Returns false if nothing was wanted.
  bool Fetch(PeerRound& round, PeerRound::Mode mode, uint64_t ahead_end);

  // Return shard indexes, in order. A sound fragment was read and has the right checksum; a bad one
  // was wanted and is missing, damaged or put off.
  std::vector<uint32_t> Sound(uint64_t stripe) const { return With(stripe, State::kSound); }
  std::vector<uint32_t> Bad(uint64_t stripe) const;
  std::vector<uint32_t> PutOff(uint64_t stripe) const { return With(stripe, State::kPutOff); }

  // Returns a stripe's fragments, indexed by shard. One that was never wanted is empty.
  std::span<const MutableBytes> Fragments(uint64_t stripe) const;

 private:
  enum class State : uint8_t { kUnwanted, kWanted, kPutOff, kSound, kBad };

  size_t Cell(uint64_t stripe, uint32_t index) const;
  std::vector<uint32_t> With(uint64_t stripe, State state) const;
  bool Has(uint32_t index, State state) const;
  void FetchShard(uint32_t index, bool is_last_try, uint64_t ahead_end);

  const ShardSet& set_;
  std::deque<ShardInput>& shards_;
  Reluctance avoided_ = Reluctance::kLate;
  uint64_t first_ = 0;
  uint64_t end_ = 0;

  // Both are indexed by Cell().
  std::vector<State> states_;
  std::vector<MutableBytes> places_;

  std::vector<Buffer> buffers_;
  size_t buffers_used_ = 0;
};

}  // namespace archivefs
