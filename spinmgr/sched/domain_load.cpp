#include "spinmgr/sched/domain_load.h"

#include <fmt/core.h>

#include <algorithm>
#include <numeric>
#include <utility>

#include "base/text.h"

namespace archivefs {

DomainLoad::DomainLoad(const Config& config, Limit limit)
    : domains_of_(config.disks.size()), counted_(config.disks.size()) {
  const bool spinning = limit == Limit::kSpinning;
  const auto add = [&](const auto& limits, const std::string& name, std::span<const Slot> members) {
    const std::optional<uint32_t> most = spinning ? limits.max_spinning : limits.max_starting;
    if (!most || members.size() <= *most) return;
    AddDomain(fmt::format("max_{} = {} of {}", spinning ? "spinning" : "starting", *most, name),
              *most, members);
  };

  std::vector<Slot> all(config.disks.size());
  std::iota(all.begin(), all.end(), Slot{0});
  add(config.power, "the pool", all);

  std::vector<std::vector<Slot>> members(config.domains.size());
  for (const Slot slot : all) {
    for (const size_t domain : config.disks[slot].domains) {
      if (members[domain].empty() || members[domain].back() != slot)
        members[domain].push_back(slot);
    }
  }
  for (size_t i = 0; i < members.size(); ++i) {
    add(config.domains[i], "domain " + Printable(config.domains[i].name), members[i]);
  }
}

void DomainLoad::AddDomain(std::string description, uint32_t limit, std::span<const Slot> members) {
  for (const Slot slot : members) domains_of_[slot].push_back(domains_.size());
  domains_.push_back({.limit = limit});
  descriptions_.push_back(std::move(description));
}

void DomainLoad::Set(Slot slot, bool counted) {
  if (Has(slot) == counted) return;
  counted_[slot] = counted ? 1 : 0;
  for (const size_t index : domains_of_[slot]) {
    Domain& domain = domains_[index];
    if (counted && domain.count++ == domain.limit) ++exceeded_;
    if (!counted && --domain.count == domain.limit) --exceeded_;
  }
}

bool DomainLoad::Exceeded(Slot slot) const {
  return std::ranges::any_of(domains_of_[slot], [&](size_t index) {
    return domains_[index].count > domains_[index].limit;
  });
}

bool DomainLoad::HasRoomFor(Slot slot) const {
  const uint32_t more = Has(slot) ? 0 : 1;
  return std::ranges::all_of(domains_of_[slot], [&](size_t index) {
    return domains_[index].count + more <= domains_[index].limit;
  });
}

std::optional<size_t> DomainLoad::Overflow(std::span<const Slot> slots,
                                           std::span<const Slot> beside) {
  std::vector<Slot> added;
  added.reserve(slots.size() + beside.size());
  for (const std::span<const Slot> some : {slots, beside}) {
    for (const Slot slot : some) {
      if (!Has(slot)) added.push_back(slot);
      Set(slot, true);
    }
  }
  std::optional<size_t> found;
  for (size_t i = 0; i < slots.size() && Exceeded() && !found; ++i) {
    for (const size_t index : domains_of_[slots[i]]) {
      if (domains_[index].count > domains_[index].limit) found = index;
    }
  }
  for (const Slot slot : added) Set(slot, false);
  return found;
}

uint32_t DomainLoad::Room(size_t domain) const {
  return domains_[domain].limit - std::min(domains_[domain].count, domains_[domain].limit);
}

std::string DomainLoad::Describe(size_t domain) const { return descriptions_[domain]; }

}  // namespace archivefs
