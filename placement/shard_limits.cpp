#include "placement/shard_limits.h"

#include <algorithm>
#include <map>
#include <numeric>

namespace archivefs {
namespace {

constexpr size_t kMaxBacktracks = 2000;

}  // namespace

struct ShardLimits::Search {
  std::span<const size_t> preferred;
  size_t width = 0;
  size_t backtracks_left = 0;
  std::vector<uint32_t> taken;  // By limit.
  std::vector<size_t> picked;
  std::vector<size_t> best;
};

ShardLimits::ShardLimits(const Config& config, std::span<const Slot> slots)
    : limits_of_(slots.size()) {
  std::map<size_t, std::vector<size_t>> members;
  for (size_t disk = 0; disk < slots.size(); ++disk) {
    for (const size_t domain : config.disks[slots[disk]].domains) {
      if (config.domains[domain].max_shards) members[domain].push_back(disk);
    }
  }
  for (auto& [domain, disks] : members) {
    const uint32_t most = config.domains[domain].max_shards.value_or(0);
    if (disks.size() <= most || most >= config.pool.data + config.pool.parity) continue;
    for (const size_t disk : disks) limits_of_[disk].push_back(limits_.size());
    limits_.push_back({domain, most, std::move(disks)});
  }
  const auto contains = [&](size_t outer, size_t inner) {
    return std::includes(limits_[outer].members.begin(), limits_[outer].members.end(),
                         limits_[inner].members.begin(), limits_[inner].members.end());
  };
  for (const std::vector<size_t>& shared : limits_of_) {
    for (size_t i = 0; i < shared.size(); ++i) {
      for (size_t j = 0; j < i; ++j) {
        nested_ = nested_ && (contains(shared[i], shared[j]) || contains(shared[j], shared[i]));
      }
    }
  }
}

std::vector<size_t> ShardLimits::Pick(std::span<const size_t> preferred, size_t width) const {
  // Nested limits form a matroid, in which taking each disk that fits is already the best.
  Search search{preferred, width, nested_ ? 0 : kMaxBacktracks};
  search.taken.resize(limits_.size());
  Extend(search, 0);
  return search.best;
}

void ShardLimits::Extend(Search& search, size_t from) const {
  for (size_t next = from; next < search.preferred.size(); ++next) {
    if (search.picked.size() == search.width) break;
    if (search.picked.size() + search.preferred.size() - next <= search.best.size()) return;
    const size_t disk = search.preferred[next];
    const auto is_full = [&](size_t limit) { return search.taken[limit] == limits_[limit].most; };
    if (std::any_of(limits_of_[disk].begin(), limits_of_[disk].end(), is_full)) continue;
    for (const size_t limit : limits_of_[disk]) ++search.taken[limit];
    search.picked.push_back(disk);
    Extend(search, next + 1);
    search.picked.pop_back();
    for (const size_t limit : limits_of_[disk]) --search.taken[limit];
    if (search.best.size() == search.width || search.backtracks_left == 0) return;
    --search.backtracks_left;
  }
  if (search.picked.size() > search.best.size()) search.best = search.picked;
}

size_t WidestStripe(const Config& config, std::span<const Slot> slots) {
  std::vector<size_t> all(slots.size());
  std::iota(all.begin(), all.end(), 0);
  return ShardLimits(config, slots).Pick(all, config.pool.data + config.pool.parity).size();
}

}  // namespace archivefs
