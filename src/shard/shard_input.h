// One shard as a ShardReader sees it.
#pragma once

#include <algorithm>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <set>
#include <utility>

#include "base/env.h"
#include "shard/format.h"

namespace archivefs {

// Opens a shard when it is first needed, perhaps on another thread. kUnavailable means that the
// shard's disk is out of reach, which does not count as damage to the shard.
using ShardOpener = std::function<Result<std::unique_ptr<File>>(uint32_t index)>;

// How much a reader would rather decode a shard from the others than read it, in rising order.
enum class Reluctance {
  kNone,
  kLagging,  // Its disk holds up long reads.
  kFaulty,   // It is damaged, and a disk may take half a minute over each bad sector.
  kLate,     // Its disk is slow, or has just failed to answer in time.
};
using ReluctanceOf = std::function<Reluctance(uint32_t index)>;

// Starts reading the beginning of a shard into the page cache, for a ShardInput that will open it
// later.
void PrefetchShard(File& file, const ShardSet& set);

// Returns only fragments whose checksum is right, and remembers the first error. Not thread-safe.
class ShardInput {
 public:
  // `set` and `open` must outlive this. `checksum` is the catalog's.
  ShardInput(const ShardSet& set, uint32_t index, std::optional<uint32_t> checksum,
             const ShardOpener& open);
  ShardInput(const ShardInput&) = delete;
  ShardInput& operator=(const ShardInput&) = delete;
  ~ShardInput();

  void Close();
  bool is_untried() const { return state_ == State::kUntried; }
  bool has_file() const { return file_ != nullptr; }

  // The greater of the given reluctance and what this reader has found out.
  Reluctance reluctance() const { return std::max(given_, learnt_); }
  void set_reluctance(Reluctance reluctance) { given_ = reluctance; }
  // Whether a call has timed out since the last TakeTimeout. That is no fault of the shard's.
  bool TakeTimeout() { return std::exchange(timed_out_, false); }
  // Treats the shard as out of reach until RetryIfUnreachable.
  void GiveUp();

  // Opens the file and checks its header, unless that has been tried.
  void Open();

  // Makes the next Open read the header again, bypassing the page cache, and also check the padding
  // and the file's size.
  void PrepareToVerify();

  // Lets the next Open ask for a shard that was out of reach.
  void RetryIfUnreachable();

  // False if it is known already that ReadFragment would fail.
  bool MayHave(uint64_t stripe) const;

  // Call Open first. Returns false if the fragment is missing or damaged.
  bool ReadFragment(uint64_t stripe, MutableBytes out);

  // Says that the stripes from `first` up to `end` are likely to be read, in order.
  void ReadAhead(uint64_t first, uint64_t end);

  // Drops the stripes from `first` up to `end` from the page cache.
  void DropFromPageCache(uint64_t first, uint64_t end);

  // Returns the fragment's checksum from the header, or nothing if the header or the fragment is
  // known to be wrong.
  std::optional<uint32_t> FragmentChecksum(uint64_t stripe) const;

  // Marks a fragment as wrong, although its checksum is right.
  void MarkFragmentWrong(uint64_t stripe);

  const std::optional<Error>& fault() const { return fault_; }
  bool unreachable() const { return unreachable_; }

 private:
  enum class State { kUntried, kOpen, kUnusable };

  Status ReadHeader();
  void RecordFault(Error error);

  const ShardSet& set_;
  const uint32_t index_;
  const std::optional<uint32_t> checksum_;
  const ShardOpener& open_;

  State state_ = State::kUntried;
  bool unreachable_ = false;
  bool timed_out_ = false;
  bool verifying_ = false;
  Reluctance given_ = Reluctance::kNone;
  Reluctance learnt_ = Reluctance::kNone;
  std::unique_ptr<File> file_;
  ShardHeader header_;
  std::optional<Error> fault_;
  std::set<uint64_t> wrong_stripes_;
  uint64_t ahead_first_ = 0;  // The stripes that the disk was last asked to read ahead.
  uint64_t ahead_end_ = 0;
};

}  // namespace archivefs
