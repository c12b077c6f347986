#include "config/reload_rules.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <type_traits>
#include <utility>

#include "base/text.h"

namespace archivefs {
namespace {

std::string Spell(bool flag) { return flag ? "true" : "false"; }
std::string Spell(uint32_t count) { return std::to_string(count); }
std::string Spell(double number) { return fmt::format("{}", number); }
std::string Spell(const std::string& text) { return fmt::format("\"{}\"", Printable(text)); }
std::string Spell(const Path& path) { return Spell(path.string()); }
std::string Spell(PowerMethod method) { return std::string(ToString(method)); }
std::string Spell(LayoutKind kind) { return kind == LayoutKind::kTiered ? "tiered" : "capacity"; }

std::string Spell(Arrangement arrangement) {
  return arrangement == Arrangement::kRotated ? "rotated" : "aligned";
}

// FormatBytes and FormatDuration round, and so could hide a change.
std::string Spell(uint64_t bytes) {
  std::string shortest = fmt::format("{}B", bytes);
  for (const uint64_t base : {uint64_t{1024}, uint64_t{1000}}) {
    uint64_t count = bytes;
    for (const char prefix : std::string_view("KMGTP")) {
      if (count == 0 || count % base != 0) break;
      count /= base;
      std::string text = fmt::format("{}{}{}", count, prefix, base == 1024 ? "iB" : "B");
      if (text.size() <= shortest.size()) shortest = std::move(text);
    }
  }
  return shortest;
}

std::string Spell(Duration time) {
  constexpr std::array<std::pair<Duration, std::string_view>, 4> kUnits = {
      {{24h, "d"}, {1h, "h"}, {1min, "m"}, {1s, "s"}}};
  if (time == 0s) return "0s";
  for (const auto& [unit, name] : kUnits) {
    if (time % unit == 0s) return fmt::format("{}{}", time / unit, name);
  }
  return fmt::format("{}ms", std::chrono::duration<double, std::milli>(time).count());
}

std::string Spell(const GearWindow& window) {
  return fmt::format("\"{:02}:{:02}-{:02}:{:02} gear {}\"", window.from / 1h,
                     window.from.count() % 60, window.until / 1h, window.until.count() % 60,
                     window.gear);
}

template <typename T>
std::string Spell(const std::optional<T>& value) {
  return value ? Spell(*value) : "unset";
}

template <typename T>
std::string Spell(const std::vector<T>& values) {
  std::vector<std::string> words;
  words.reserve(values.size());
  for (const T& value : values) words.push_back(Spell(value));
  return fmt::format("[{}]", fmt::join(words, ", "));
}

// For a list whose order means nothing.
template <typename T>
std::string SpellSorted(std::vector<T> values) {
  std::sort(values.begin(), values.end());
  return Spell(values);
}

// Makes the rules for the keys of one table, which is the member `part` of a Config.
template <typename Part>
struct RuleMaker {
  template <typename T>
  static auto& At(T& tables, size_t index) {
    if constexpr (requires { tables.size(); }) {
      return tables[index];
    } else {
      return tables;
    }
  }

  template <typename Member>
  ReloadRule operator()(std::string_view key, Member member, Reloading how = Reloading::kLive,
                        std::string_view suffix = {}) const {
    return {table, key, how,
            [part = part, member, suffix](const Config& config, size_t index) {
              return Spell(At(config.*part, index).*member).append(suffix);
            },
            [part = part, member](Config& to, const Config& from, size_t index) {
              At(to.*part, index).*member = At(from.*part, index).*member;
            }};
  }

  std::string_view table;
  Part Config::*part;
};

ReloadRule ShownAs(ReloadRule rule, decltype(ReloadRule::show) show) {
  rule.show = std::move(show);
  return rule;
}

std::string ShowCache(const Config& config, size_t /*index*/) {
  return SpellSorted(config.pool.cache);
}

std::string ShowDomainsOfDisk(const Config& config, size_t slot) {
  std::vector<std::string> names;
  names.reserve(config.disks[slot].domains.size());
  for (const size_t domain : config.disks[slot].domains)
    names.push_back(config.domains[domain].name);
  return SpellSorted(std::move(names));
}

// Its default follows `max_wait`, so the value that counts is compared, and not the one written.
ReloadRule IoTimeoutRule() {
  return {"pool", "io_timeout", Reloading::kRemount,
          [](const Config& config, size_t) { return Spell(config.pool.device_timeout()); },
          [](Config& to, const Config& from, size_t) {
            to.pool.io_timeout = from.pool.device_timeout();
          }};
}

}  // namespace

const std::vector<ReloadRule>& ReloadRules() {
  using enum Reloading;
  constexpr RuleMaker<PoolConfig> kPool{"pool", &Config::pool};
  constexpr RuleMaker<PowerConfig> kPower{"power", &Config::power};
  constexpr RuleMaker<std::vector<DomainConfig>> kDomain{"domain", &Config::domains};
  constexpr RuleMaker<std::vector<DiskConfig>> kDisk{"disk", &Config::disks};
  constexpr RuleMaker<ModelConfig> kModel{"model", &Config::model};
  constexpr RuleMaker<MonitorConfig> kMonitor{"monitor", &Config::monitor};
  constexpr RuleMaker<SnapshotsConfig> kSnapshots{"snapshots", &Config::snapshots};
  static const std::vector<ReloadRule> kRules = {
      ShownAs(kPool("cache", &PoolConfig::cache, kCacheVerbs), ShowCache),
      kPool("cache_size", &PoolConfig::cache_size),
      kPool("data", &PoolConfig::data, kNewData),
      kPool("parity", &PoolConfig::parity, kNewData),
      kPool("group_size", &PoolConfig::group_size),
      kPool("flush_after", &PoolConfig::flush_after),
      kPool("max_wait", &PoolConfig::max_wait),
      IoTimeoutRule(),
      kPool("rebuild_after", &PoolConfig::rebuild_after),
      kPool("layout", &PoolConfig::layout),  // The pool refuses a file that changes it.
      kPool("arrangement", &PoolConfig::arrangement),

      kPower("method", &PowerConfig::method),
      kPower("idle", &PowerConfig::idle),
      kPower("max_spinning", &PowerConfig::max_spinning),
      kPower("max_starting", &PowerConfig::max_starting),
      kPower("spin_up_time", &PowerConfig::spin_up_time),
      kPower("start_timeout", &PowerConfig::start_timeout),
      kPower("max_reorder", &PowerConfig::max_reorder),
      kPower("background_share", &PowerConfig::background_share),
      kPower("daily_spin_ups", &PowerConfig::daily_spin_ups),
      kPower("no_wake_programs", &PowerConfig::no_wake_programs),
      kPower("min_gear", &PowerConfig::min_gear),
      kPower("predict", &PowerConfig::predict),
      kPower("schedule", &PowerConfig::schedule),
      kPower("up", &PowerConfig::up),
      kPower("down", &PowerConfig::down),
      kPower("state", &PowerConfig::state),
      kPower("mount", &PowerConfig::mount),
      kPower("unmount", &PowerConfig::unmount),

      kDomain("name", &DomainConfig::name),  // A domain with another name is another domain.
      kDomain("max_spinning", &DomainConfig::max_spinning),
      kDomain("max_starting", &DomainConfig::max_starting),
      kDomain("max_shards", &DomainConfig::max_shards),
      kDomain("power_on", &DomainConfig::power_on),
      kDomain("power_off", &DomainConfig::power_off),
      kDomain("watts", &DomainConfig::watts),
      kDomain("start_time", &DomainConfig::start_time),
      kDomain("off_after", &DomainConfig::off_after),

      kDisk("name", &DiskConfig::name, kRemount),
      kDisk("path", &DiskConfig::path, kRemount),
      kDisk("capacity", &DiskConfig::capacity),
      ShownAs(kDisk("domains", &DiskConfig::domains), ShowDomainsOfDisk),
      kDisk("method", &DiskConfig::method),

      kModel("standby_watts", &ModelConfig::standby_watts),
      kModel("active_watts", &ModelConfig::active_watts),
      kModel("spin_up_watts", &ModelConfig::spin_up_watts),
      kModel("disk_speed", &ModelConfig::disk_speed, kLive, "/s"),
      kModel("link_speed", &ModelConfig::link_speed, kLive, "/s"),

      kMonitor("notify", &MonitorConfig::notify),
      kMonitor("unprotected_after", &MonitorConfig::unprotected_after),
      kMonitor("low_space", &MonitorConfig::low_space),
      kMonitor("smartctl", &MonitorConfig::smartctl),
      kMonitor("smart_interval", &MonitorConfig::smart_interval),

      kSnapshots("hourly", &SnapshotsConfig::hourly),
      kSnapshots("daily", &SnapshotsConfig::daily),
      kSnapshots("monthly", &SnapshotsConfig::monthly),
  };
  return kRules;
}

size_t CountTables(const Config& config, std::string_view table) {
  if (table == "disk") return config.disks.size();
  return table == "domain" ? config.domains.size() : 1;
}

}  // namespace archivefs
