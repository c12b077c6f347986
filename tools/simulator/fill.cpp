#include "simulator/fill.h"

#include <algorithm>
#include <numeric>
#include <vector>

#include "base/text.h"
#include "placement/stripe.h"
#include "placement/summary.h"
#include "shard/format.h"

namespace archivefs::sim {
namespace {

constexpr uint64_t kMaxBlobsPlaced = 50'000'000;

void FillGroup(const Scenario& scenario, const Group& group, SizeRange sizes, Random& random,
               Filling& filling) {
  std::vector<DiskRoom> rooms =
      EmptyRooms(scenario.config, scenario.layout, group, scenario.capacities);
  uint32_t widest = 0;
  bool narrowed = false;
  for (uint64_t blob = 1;; ++blob) {
    const uint64_t length = sizes.Draw(random);
    const std::optional<Stripe> stripe =
        ChooseStripe(scenario.config, rooms, length, kShardOverhead, BlobId{blob});
    if (!stripe) return;
    const uint64_t shard = DivideUp(length, stripe->data) + kShardOverhead;
    for (const Slot slot : stripe->slots) {
      std::ranges::find(rooms, slot, &DiskRoom::slot)->room -= shard;
    }
    widest = std::max(widest, stripe->data);
    narrowed = narrowed || stripe->data < widest;
    if (!narrowed) filling.full_width_bytes += shard * stripe->slots.size();
    filling.filled_bytes += shard * stripe->slots.size();
    filling.data_bytes += length;
  }
}

}  // namespace

Result<Filling> Fill(const Scenario& scenario, SizeRange sizes,
                     const ProgressCallback& on_progress) {
  Filling filling{.raw_bytes = std::reduce(scenario.capacities.begin(), scenario.capacities.end())};
  if (filling.raw_bytes / sizes.mean() > kMaxBlobsPlaced) {
    return Fail(Code::kInvalid, "too many blobs to place; give a mean size of at least {}",
                FormatBytes(DivideUp(filling.raw_bytes, kMaxBlobsPlaced)));
  }
  Random random(scenario.seed);
  for (const Group& group : scenario.layout.groups) {
    if (on_progress) TRY(on_progress({}));
    FillGroup(scenario, group, sizes, random, filling);
  }
  return filling;
}

}  // namespace archivefs::sim
