#include "pool/disks/shard_census.h"

#include <algorithm>
#include <map>
#include <set>

namespace archivefs {
namespace {
constexpr size_t kCensusPage = 4096;
}  // namespace

Result<ShardCensus> TakeShardCensus(MetaStore& meta, DiskId disk, const ShardStore& store) {
  // The catalog is read first. A shard is on its disk before the catalog has it, so one that is
  // listed here and is still in the catalog later cannot be missing from the listing by chance.
  std::map<std::string, Shard> expected;
  for (BlobId after{};;) {
    const std::vector<StoredShard> page = TRY(meta.Lock()->shards.On(disk, after, kCensusPage));
    for (const StoredShard& stored : page) {
      const Shard& shard = stored.shard;
      expected.emplace(ShardName{shard.blob, stored.attempt, shard.index}.key().name, shard);
    }
    if (page.size() < kCensusPage) break;
    after = page.back().shard.blob;
  }

  ShardCensus census;
  std::set<std::string> seen;
  for (const std::string& file : TRY(store.List(ShardArea::kData))) {
    if (expected.erase(file) > 0) {
      seen.insert(file);
      continue;
    }
    // An unfinished replacement sorts after the shard that it was to replace, and goes with it.
    const std::string shard_file = file.ends_with(".new") ? file.substr(0, file.size() - 4) : file;
    const std::optional<ShardName> name = ShardName::Parse(shard_file);
    if (!name) {
      census.foreign.push_back(file);
    } else if (!expected.contains(shard_file) && seen.insert(shard_file).second &&
               !TRY(
                   meta.Lock()->shards.IsGarbage({disk, name->blob, name->attempt, name->index}))) {
      census.unknown.push_back(*name);
    }
  }
  for (const auto& entry : expected) census.missing.push_back(entry.second);
  return census;
}

}  // namespace archivefs
