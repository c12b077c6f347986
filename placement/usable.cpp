// UsableBytes simulates ChooseStripe for infinitely small blobs. Each disk then fills at a steady
// rate until it is full or has the same room as another disk, so the simulation needs a step only
// at those moments.
#include <algorithm>
#include <limits>
#include <numeric>
#include <tuple>

#include "placement/shard_limits.h"
#include "placement/stripe.h"

namespace archivefs {
namespace {

constexpr double kRateTolerance = 1e-9;

// Real blobs have a size, and leave the last bytes of each disk empty. This covers blobs of up to a
// thousandth of a disk.
constexpr double kKeptBack = 1.0 / 256;

class FillSimulation {
 public:
  FillSimulation(const Config& config, std::span<const DiskRoom> disks, const ShardLimits& limits)
      : limits_(limits),
        width_(config.pool.data + config.pool.parity),
        parity_(config.pool.parity),
        rate_(disks.size()),
        order_(disks.size()) {
    for (const DiskRoom& disk : disks) {
      room_.push_back(static_cast<double>(disk.room));
      tolerance_ = std::max(tolerance_, room_.back() * 1e-12);
    }
    std::iota(order_.begin(), order_.end(), 0);
  }

  double Run() {
    double placed = 0;
    const size_t max_steps = 4 * room_.size() * room_.size();
    for (size_t step = 0; step < max_steps; ++step) {
      SortByRoom();
      const double data = SetRates() - parity_;
      if (data < 0.5) break;
      const double time = TimeToNextEvent();
      for (const size_t disk : order_) room_[disk] -= rate_[disk] * time;
      placed += data * time;
    }
    return placed;
  }

 private:
  // Drops the full disks and sorts the rest. Disks whose room differs only by rounding error are
  // made equal again.
  void SortByRoom() {
    std::erase_if(order_, [&](size_t disk) { return room_[disk] <= tolerance_; });
    std::sort(order_.begin(), order_.end(),
              [&](size_t a, size_t b) { return room_[a] > room_[b]; });
    for (size_t i = 1; i < order_.size(); ++i) {
      const double above = room_[order_[i - 1]];
      if (above - room_[order_[i]] <= tolerance_) room_[order_[i]] = above;
    }
  }

  // A disk's rate is the share of stripes that it is in. Returns their sum, the stripes' width.
  double SetRates() {
    width_left_ = width_;
    limit_left_.clear();
    for (const ShardLimits::Limit& limit : limits_.limits()) limit_left_.push_back(limit.most);
    std::fill(rate_.begin(), rate_.end(), 0);
    for (size_t next = 0; next < order_.size() && width_left_ > kRateTolerance;) {
      const double room = room_[order_[next]];
      level_.clear();
      while (next < order_.size() && room_[order_[next]] == room) level_.push_back(order_[next++]);
      ShareWithinLevel();
    }
    return width_ - width_left_;
  }

  // Disks with equal room are chosen in turn, so their rates rise together until each reaches 1, a
  // `max_shards` limit, or the width of the stripe.
  void ShareWithinLevel() {
    while (!level_.empty() && width_left_ > kRateTolerance) {
      disks_in_limit_.assign(limit_left_.size(), 0);
      double rise =
          std::min(1 - rate_[level_[0]], width_left_ / static_cast<double>(level_.size()));
      for (const size_t disk : level_) {
        for (const size_t limit : limits_.limits_of(disk)) {
          rise = std::min(rise, limit_left_[limit] / ++disks_in_limit_[limit]);
        }
      }
      for (const size_t disk : level_) {
        rate_[disk] += rise;
        width_left_ -= rise;
        for (const size_t limit : limits_.limits_of(disk)) limit_left_[limit] -= rise;
      }
      std::erase_if(level_, [&](size_t disk) { return IsAtMaxRate(disk); });
    }
  }

  bool IsAtMaxRate(size_t disk) const {
    const std::vector<size_t>& limits = limits_.limits_of(disk);
    return rate_[disk] > 1 - kRateTolerance ||
           std::any_of(limits.begin(), limits.end(),
                       [&](size_t limit) { return limit_left_[limit] < kRateTolerance; });
  }

  double TimeToNextEvent() {
    std::sort(order_.begin(), order_.end(), [&](size_t a, size_t b) {
      return std::tie(room_[b], rate_[a]) < std::tie(room_[a], rate_[b]);
    });
    double time = std::numeric_limits<double>::infinity();
    for (size_t i = 0; i < order_.size(); ++i) {
      const bool last = i + 1 == order_.size();
      const double gap = room_[order_[i]] - (last ? 0 : room_[order_[i + 1]]);
      const double gain = rate_[order_[i]] - (last ? 0 : rate_[order_[i + 1]]);
      if (gain > kRateTolerance) time = std::min(time, gap / gain);
    }
    return time;
  }

  const ShardLimits& limits_;
  const double width_;
  const double parity_;
  double tolerance_ = 0;
  std::vector<double> room_;
  std::vector<double> rate_;
  std::vector<size_t> order_;  // The disks that have room, those with most first.

  // SetRates uses these as scratch space.
  double width_left_ = 0;
  std::vector<double> limit_left_;
  std::vector<uint32_t> disks_in_limit_;
  std::vector<size_t> level_;
};

// If the limits are not nested, rates cannot tell which disks fit into one stripe. This function
// then places large blobs as ChooseStripe would, and discounts the total by kTrusted, since small
// blobs can lead to other choices.
double FillCoarsely(const Config& config, std::span<const DiskRoom> disks,
                    const ShardLimits& limits) {
  constexpr uint64_t kStepsPerDisk = 64;
  constexpr double kTrusted = 0.95;
  std::vector<uint64_t> room;
  for (const DiskRoom& disk : disks) room.push_back(disk.room);
  std::vector<size_t> order(disks.size());
  std::iota(order.begin(), order.end(), 0);
  double placed = 0;
  // The stripe never widens again, and Pick is quick when it is asked for no more than it finds.
  for (size_t width = config.pool.data + config.pool.parity;;) {
    std::erase_if(order, [&](size_t disk) { return room[disk] == 0; });
    std::stable_sort(order.begin(), order.end(),
                     [&](size_t a, size_t b) { return room[a] > room[b]; });
    const std::vector<size_t> picked = limits.Pick(order, width);
    width = picked.size();
    if (picked.size() <= config.pool.parity) return placed * kTrusted;
    uint64_t shard = UINT64_MAX;
    for (const size_t disk : picked) {
      shard = std::min({shard, room[disk], disks[disk].room / kStepsPerDisk + 1});
    }
    for (const size_t disk : picked) room[disk] -= shard;
    placed += static_cast<double>(shard) * static_cast<double>(picked.size() - config.pool.parity);
  }
}

}  // namespace

uint64_t UsableBytes(const Config& config, std::span<const DiskRoom> disks) {
  const ShardLimits limits(config, disks);
  const double placed = limits.nested() ? FillSimulation(config, disks, limits).Run()
                                        : FillCoarsely(config, disks, limits);
  return static_cast<uint64_t>(std::min(placed * (1 - kKeptBack), 0x1p63));
}

}  // namespace archivefs
