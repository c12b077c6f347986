// One shard as a ShardReader sees it.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <set>

#include "base/env.h"
#include "shard/format.h"
#include "shard/reader.h"

namespace archivefs {

// Has the disk read the start of a shard into the page cache, for a ShardInput that is yet to open
// it.
void PrefetchShard(File& file, const ShardSet& set);

// Hands out only checked fragments, and remembers what went wrong. For one thread at a time.
class ShardInput {
 public:
  // `set` and `open` must outlive this. `checksum` is the catalog's.
  ShardInput(const ShardSet& set, uint32_t index, std::optional<uint32_t> checksum,
             const ShardReader::Opener& open);
  ShardInput(const ShardInput&) = delete;
  ShardInput& operator=(const ShardInput&) = delete;
  ~ShardInput();

  // Opens the file and checks its header, unless that has been tried.
  void Open();

  // Opens it afresh, past the page cache, and checks its padding and size too.
  void OpenToVerify();

  // Lets the next Open ask for a shard that was out of reach.
  void RetryIfUnreachable();

  // False if it is known already that ReadFragment would fail.
  bool MayHave(uint64_t stripe) const;

  // Needs Open. False if the fragment is missing or damaged.
  bool ReadFragment(uint64_t stripe, MutableBytes out);

  // Says that the stripes from `first` up to `end` are likely to be read, in order.
  void ReadAhead(uint64_t first, uint64_t end);

  // Drops the stripes from `first` up to `end` from the page cache.
  void Done(uint64_t first, uint64_t end);

  // What the header says, if it is sound.
  std::optional<uint32_t> FragmentChecksum(uint64_t stripe) const;

  // Marks a fragment as wrong, although its checksum is right.
  void Distrust(uint64_t stripe);

  const std::optional<Error>& fault() const { return fault_; }
  bool unreachable() const { return unreachable_; }

 private:
  enum class State { kUntried, kOpen, kUnusable };

  void Load(bool past_cache);
  Status ReadHeader();
  void Blame(Error error);

  const ShardSet& set_;
  const uint32_t index_;
  const std::optional<uint32_t> checksum_;
  const ShardReader::Opener& open_;

  State state_ = State::kUntried;
  bool unreachable_ = false;
  std::unique_ptr<File> file_;
  ShardHeader header_;
  std::optional<Error> fault_;
  std::set<uint64_t> distrusted_;
  uint64_t ahead_first_ = 0;  // The stripes that the disk was last asked to read ahead.
  uint64_t ahead_end_ = 0;
};

}  // namespace archivefs
