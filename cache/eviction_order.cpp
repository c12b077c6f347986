#include "cache/eviction_order.h"

#include <algorithm>

namespace archivefs {

void EvictionOrder::Put(BlobId blob, uint64_t size, Instant now) {
  const auto [found, added] = positions_.try_emplace(blob);
  if (added) {
    found->second =
        tiers_[kUsedOnce].insert(tiers_[kUsedOnce].end(), {.blob = blob, .touched = now});
  }
  Item& item = *found->second;
  if (item.tier == kProtected) protected_size_ = protected_size_ - item.size + size;
  item.size = size;
  LimitProtected(now);
}

void EvictionOrder::Erase(BlobId blob) {
  const auto found = positions_.find(blob);
  if (found == positions_.end()) return;
  const Position item = found->second;
  if (item->tier == kProtected) protected_size_ -= item->size;
  tiers_[item->tier].erase(item);
  positions_.erase(found);
}

void EvictionOrder::NoteFill(BlobId blob, Instant now) {
  const auto found = positions_.find(blob);
  if (found == positions_.end()) return;
  MoveToBack(found->second, found->second->tier == kProtected ? kProtected : kPrefetched, now);
}

void EvictionOrder::NoteRead(BlobId blob, Instant now) {
  const auto found = positions_.find(blob);
  if (found == positions_.end()) return;
  const Position item = found->second;
  const bool reused = now - item->last_read.value_or(now) >= kReusePause;
  item->last_read = now;
  MoveToBack(item, reused || item->tier == kProtected ? kProtected : kUsedOnce, now);
  LimitProtected(now);
}

std::optional<BlobId> EvictionOrder::Next(Instant now,
                                          const std::function<bool(BlobId)>& eligible) const {
  const auto oldest = [&](Tier tier) -> const Item* {
    const auto found = std::find_if(tiers_[tier].begin(), tiers_[tier].end(),
                                    [&](const Item& item) { return eligible(item.blob); });
    return found == tiers_[tier].end() ? nullptr : &*found;
  };
  const Item* next = oldest(kUsedOnce);
  const Item* const prefetched = oldest(kPrefetched);
  if (next == nullptr || (prefetched != nullptr && now - prefetched->touched >= kReadAheadGrace &&
                          prefetched->touched <= next->touched)) {
    next = prefetched;
  }
  if (next == nullptr) next = oldest(kProtected);
  return next == nullptr ? std::nullopt : std::optional(next->blob);
}

void EvictionOrder::MoveToBack(Position item, Tier tier, Instant now) {
  if (item->tier == kProtected) protected_size_ -= item->size;
  if (tier == kProtected) protected_size_ += item->size;
  tiers_[tier].splice(tiers_[tier].end(), tiers_[item->tier], item);
  item->tier = tier;
  item->touched = now;
}

void EvictionOrder::LimitProtected(Instant now) {
  while (protected_size_ > protected_limit_) MoveToBack(tiers_[kProtected].begin(), kUsedOnce, now);
}

}  // namespace archivefs
