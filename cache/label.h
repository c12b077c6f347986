// The label of a cache directory: whose it is, and which of its mirrors are up to date.
#pragma once

#include <cstdint>
#include <set>
#include <span>
#include <string>
#include <vector>

#include "base/env.h"
#include "base/ids.h"

namespace archivefs {

// Identifies a cache directory. Each refill picks a new random id, so the id of a stale directory
// never becomes current again.
enum class MemberId : uint64_t {};

struct CacheLabel {
  PoolId pool;
  MemberId member{};
  uint64_t epoch = 0;  // Goes up whenever `current` changes.
  // This is empty while the directory is being filled, and lacks `member` once the directory has
  // been told that it is out of date.
  std::set<MemberId> current;

  bool complete() const { return current.contains(member); }
  bool operator==(const CacheLabel&) const = default;
};

std::string EncodeCacheLabel(const CacheLabel& label);
Result<CacheLabel> DecodeCacheLabel(Bytes input);

Result<CacheLabel> ReadCacheLabel(Env& env, const Path& directory);

// Atomic and durable. Replacing a label needs no free space.
Status WriteCacheLabel(Env& env, const Path& directory, const CacheLabel& label);

// Recreates the spare label file, on which WriteCacheLabel relies on a full disk, if a crash has
// lost it. Returns whether the file is there now.
bool HoldSpaceForCacheLabel(Env& env, const Path& directory);

struct LabelledDirectory {
  Path path;
  CacheLabel label;
};

// Returns those of `directories` that hold everything that was ever synced. Fails if the labels do
// not determine them.
Result<std::set<MemberId>> CurrentMembers(std::span<const LabelledDirectory> directories);

// Whether the labels show that another of `directories` is current, and that `path` is not.
bool IsLeftBehind(const Path& path, std::span<const LabelledDirectory> directories);

}  // namespace archivefs
