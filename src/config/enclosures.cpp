#include "config/enclosures.h"

#include <algorithm>

namespace archivefs {
namespace {

std::vector<Enclosure> EnclosuresBySize(const Config& config) {
  std::vector<Enclosure> all(config.domains.size());
  for (size_t domain = 0; domain < all.size(); ++domain) all[domain].domain = domain;
  for (Slot slot = 0; slot < config.disks.size(); ++slot) {
    for (const size_t domain : config.disks[slot].domains) {
      if (config.domains[domain].is_enclosure()) all[domain].slots.push_back(slot);
    }
  }
  std::erase_if(all, [](const Enclosure& enclosure) { return enclosure.slots.empty(); });
  std::stable_sort(all.begin(), all.end(), [](const Enclosure& a, const Enclosure& b) {
    return a.slots.size() > b.slots.size();
  });
  return all;
}

// How long an enclosure must stay off to save the energy that switching it on again costs. That
// cost is its normal draw while it starts, plus a spin-up of every disk, since disks may spin up as
// soon as they get power.
Duration BreakEvenTime(const Config& config, const Enclosure& enclosure) {
  using Seconds = std::chrono::duration<double>;
  const DomainConfig& domain = config.domains[enclosure.domain];
  const auto disks = static_cast<double>(enclosure.slots.size());
  const double saved_watts = domain.watts + disks * config.model.standby_watts;
  const double joules =
      saved_watts * Seconds(domain.start_time).count() +
      disks * config.model.spin_up_watts * Seconds(config.power.spin_up_time).count();
  constexpr Seconds kLongest = 24h;
  const Seconds time = saved_watts > 0 ? Seconds(joules / saved_watts) : kLongest;
  return std::chrono::duration_cast<Duration>(std::min(time, kLongest));
}

}  // namespace

EnclosureTree FindEnclosures(const Config& config) {
  EnclosureTree tree{EnclosuresBySize(config)};
  tree.innermost.resize(config.disks.size());
  for (size_t index = 0; index < tree.enclosures.size(); ++index) {
    Enclosure& enclosure = tree.enclosures[index];
    enclosure.parent = tree.innermost[enclosure.slots[0]];
    enclosure.off_after =
        config.domains[enclosure.domain].off_after.value_or(BreakEvenTime(config, enclosure));
    for (const Slot slot : enclosure.slots) tree.innermost[slot] = index;
  }
  return tree;
}

std::optional<std::pair<size_t, size_t>> FindOverlappingEnclosures(const Config& config) {
  const std::vector<Enclosure> enclosures = EnclosuresBySize(config);
  std::vector<std::optional<size_t>> innermost(config.disks.size());
  for (size_t index = 0; index < enclosures.size(); ++index) {
    const Enclosure& enclosure = enclosures[index];
    const std::optional<size_t> parent = innermost[enclosure.slots[0]];
    for (const Slot slot : enclosure.slots) {
      const std::optional<size_t> other = std::exchange(innermost[slot], index);
      if (other == parent) continue;
      return std::pair(enclosures[*std::max(other, parent)].domain, enclosure.domain);
    }
  }
  return std::nullopt;
}

}  // namespace archivefs
