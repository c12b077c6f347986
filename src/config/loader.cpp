#include "config/loader.h"

#include <algorithm>
#include <array>
#include <map>
#include <utility>

#include "base/text.h"
#include "config/enclosures.h"
#include "config/encoding.h"
#include "config/paths.h"
#include "config/schedule.h"
#include "config/section.h"
#include "config/shape.h"
#include "config/spelling.h"

namespace archivefs {
namespace {

// In the order of their enums.
constexpr std::array<std::string_view, 2> kLayoutNames = {"capacity", "tiered"};
constexpr std::array<std::string_view, 2> kArrangementNames = {"aligned", "rotated"};

constexpr uint32_t kMaxCount = 1'000'000;
constexpr uint32_t kMaxKeptSnapshots = 10'000;
constexpr double kMaxWatts = 1000;
constexpr double kMaxDomainWatts = 1e6;
constexpr size_t kMaxNameBytes = 100;
constexpr size_t kMaxPathBytes = 3000;  // Leaves room within PATH_MAX for the pool's own files.

struct Sections {
  Section pool;
  Section power;
  Section model;
  Section monitor;
  Section snapshots;
  std::vector<Section> domains;
  std::vector<Section> disks;
};

using NameIndex = std::map<std::string, size_t>;

template <typename T>
void SetIfGiven(T& field, const std::optional<T>& value) {
  if (value) field = *value;
}

Result<Path> ToPath(const Section& section, std::string_view key, const std::string& text,
                    const Config& config) {
  if (text.empty()) return section.Wrong(key, "is empty; name a directory");
  if (text.size() > kMaxPathBytes) {
    return section.Wrong(key, fmt::format("is over {} bytes long; shorten it", kMaxPathBytes));
  }
  if (text == "~" || text.starts_with("~/") || text.starts_with('$')) {
    return section.Wrong(key, Quoted(text) + " needs a shell to expand it; write the path in full");
  }
  if (text.starts_with(' ') || text.ends_with(' ')) {
    return section.Wrong(key, Quoted(text) + " starts or ends with a space; remove the space");
  }
  return NormalPath(text, config.file.parent_path());
}

Result<CommandLine> ReadCommand(const Section& section, std::string_view key) {
  CommandLine command = TRY(section.List(key));
  if (!command.empty() && command[0].empty())
    return section.Wrong(key, "names no program; add one");
  if (command.size() == 1 && command[0].find(' ') != std::string::npos && section.Text(key)) {
    return section.Wrong(
        key, R"(runs without a shell; write a list of arguments, such as ["prog", "{name}"])");
  }
  return command;
}

Result<std::optional<PowerMethod>> ReadMethod(const Section& section) {
  const std::optional<size_t> index = TRY(section.Choice("method", kMethodNames));
  if (!index) return std::nullopt;
  return static_cast<PowerMethod>(*index);
}

Result<std::string> ReadName(const Section& section, std::string fallback) {
  const std::string name = TRY(section.Text("name")).value_or(std::move(fallback));
  if (name.empty()) return section.Wrong("name", R"(is missing; add one, as in name = "shelf1")");
  if (name.size() > kMaxNameBytes || EscapeControls(name) != name) {
    return section.Wrong(
        "name",
        fmt::format("must be printable text of at most {} bytes; rename it", kMaxNameBytes));
  }
  return name;
}

// Records `name` for the next of `sections`. Fails if an earlier section has it.
Status ClaimName(NameIndex& names, const std::string& name, const std::vector<Section>& sections) {
  const size_t index = names.size();
  const auto [earlier, fresh] = names.emplace(name, index);
  if (fresh) return {};
  return sections[index].Wrong(
      "name", fmt::format("{} is the name at line {} too; choose another", Quoted(name),
                          sections[earlier->second].Line("name")));
}

Status ReadPool(const Section& section, Config& config) {
  PoolConfig& pool = config.pool;
  for (const std::string& text : TRY(section.List("cache"))) {
    pool.cache.push_back(TRY(ToPath(section, "cache", text, config)));
  }
  if (pool.cache.empty()) {
    return section.Wrong("cache", R"(is missing; under [pool], name a directory on a disk that is )"
                                  R"(always on, as in cache = ["/ssd/archive"])");
  }
  pool.cache_size = TRY(section.Size("cache_size", kMinCacheSize));
  SetIfGiven(pool.flush_after, TRY(section.Time("flush_after")));
  SetIfGiven(pool.rebuild_after, TRY(section.Time("rebuild_after")));
  SetIfGiven(pool.max_wait, TRY(section.Time("max_wait")));
  if (pool.max_wait == 0s) return section.Wrong("max_wait", R"(must be above zero, such as "5m")");
  pool.io_timeout = TRY(section.Time("io_timeout"));
  if (pool.io_timeout && (*pool.io_timeout == 0s || *pool.io_timeout > pool.max_wait)) {
    return section.Wrong("io_timeout", R"(must be above zero and at most max_wait, such as "60s")");
  }
  pool.layout = static_cast<LayoutKind>(TRY(section.Choice("layout", kLayoutNames)).value_or(0));
  pool.arrangement =
      static_cast<Arrangement>(TRY(section.Choice("arrangement", kArrangementNames)).value_or(0));
  return {};
}

Status ReadPower(const Section& section, PowerConfig& power) {
  SetIfGiven(power.method, TRY(ReadMethod(section)));
  SetIfGiven(power.idle, TRY(section.Time("idle")));
  power.max_spinning = TRY(section.Count("max_spinning", 1, kMaxCount));
  power.max_starting = TRY(section.Count("max_starting", 1, kMaxCount));
  SetIfGiven(power.spin_up_time, TRY(section.Time("spin_up_time")));
  SetIfGiven(power.start_timeout, TRY(section.Time("start_timeout")));
  if (power.start_timeout == 0s) {
    return section.Wrong("start_timeout", R"(must be above zero, such as "90s")");
  }
  SetIfGiven(power.max_reorder, TRY(section.Time("max_reorder")));
  SetIfGiven(power.background_share, TRY(section.Number("background_share", 0, 1)));
  power.daily_spin_ups = TRY(section.Count("daily_spin_ups", 1, kMaxCount));
  power.no_wake_programs = TRY(section.List("no_wake_programs"));
  power.up = TRY(ReadCommand(section, "up"));
  power.down = TRY(ReadCommand(section, "down"));
  power.state = TRY(ReadCommand(section, "state"));
  power.mount = TRY(ReadCommand(section, "mount"));
  power.unmount = TRY(ReadCommand(section, "unmount"));
  if (power.mount.empty() != power.unmount.empty()) {
    return section.Wrong(power.mount.empty() ? "mount" : "unmount",
                         "is missing; give both mount and unmount, or neither");
  }
  return {};
}

// Call this after ReadShape, because the shape decides which gears exist.
Status ReadGears(const Section& section, Config& config) {
  PowerConfig& power = config.power;
  SetIfGiven(power.predict, TRY(section.Flag("predict")));
  SetIfGiven(power.min_gear, TRY(section.Count("min_gear", 0, kMaxCount)));
  if (const Status sound = CheckGear(config.pool, power.min_gear); !sound) {
    return section.Wrong("min_gear", sound.error().message);
  }
  for (const std::string& text : TRY(section.List("schedule"))) {
    const Result<GearWindow> window = ParseGearWindow(config.pool, text);
    if (!window) return section.Wrong("schedule", window.error().message);
    power.schedule.push_back(*window);
  }
  return {};
}

Status ReadMonitor(const Section& section, MonitorConfig& monitor) {
  monitor.notify = TRY(ReadCommand(section, "notify"));
  monitor.unprotected_after = TRY(section.Time("unprotected_after"));
  SetIfGiven(monitor.low_space, TRY(section.Number("low_space", 0, 1)));
  if (section.Has("smartctl")) monitor.smartctl = TRY(ReadCommand(section, "smartctl"));
  SetIfGiven(monitor.smart_interval, TRY(section.Time("smart_interval")));
  return {};
}

Status ReadSnapshotCounts(const Section& section, SnapshotsConfig& snapshots) {
  SetIfGiven(snapshots.hourly, TRY(section.Count("hourly", 0, kMaxKeptSnapshots)));
  SetIfGiven(snapshots.daily, TRY(section.Count("daily", 0, kMaxKeptSnapshots)));
  SetIfGiven(snapshots.monthly, TRY(section.Count("monthly", 0, kMaxKeptSnapshots)));
  return {};
}

Status ReadModel(const Section& section, ModelConfig& model) {
  SetIfGiven(model.standby_watts, TRY(section.Number("standby_watts", 0, kMaxWatts)));
  SetIfGiven(model.active_watts, TRY(section.Number("active_watts", 0, kMaxWatts)));
  SetIfGiven(model.spin_up_watts, TRY(section.Number("spin_up_watts", 0, kMaxWatts)));
  SetIfGiven(model.disk_speed, TRY(section.Speed("disk_speed")));
  SetIfGiven(model.link_speed, TRY(section.Speed("link_speed")));
  return {};
}

Result<DomainConfig> ReadDomain(const Section& section) {
  DomainConfig domain;
  domain.name = TRY(ReadName(section, ""));
  domain.max_spinning = TRY(section.Count("max_spinning", 1, kMaxCount));
  domain.max_starting = TRY(section.Count("max_starting", 1, kMaxCount));
  domain.max_shards = TRY(section.Count("max_shards", 1, kMaxCount));
  domain.power_on = TRY(ReadCommand(section, "power_on"));
  domain.power_off = TRY(ReadCommand(section, "power_off"));
  if (domain.power_on.empty() != domain.power_off.empty()) {
    return section.Wrong(domain.power_on.empty() ? "power_on" : "power_off",
                         "is missing; an enclosure needs both power_on and power_off");
  }
  SetIfGiven(domain.watts, TRY(section.Number("watts", 0, kMaxDomainWatts)));
  SetIfGiven(domain.start_time, TRY(section.Time("start_time")));
  domain.off_after = TRY(section.Time("off_after"));
  return domain;
}

Failure UnknownDomain(const Section& section, const std::string& name, const NameIndex& domains) {
  std::vector<std::string_view> known;
  for (const auto& entry : domains) known.push_back(entry.first);
  const std::optional<std::string_view> nearest = NearestWord(name, known);
  return section.Wrong("domains",
                       fmt::format("no [[domain]] is named {}; {}", Quoted(name),
                                   nearest ? "did you mean " + Quoted(*nearest) + "?" : "add one"));
}

Result<DiskConfig> ReadDisk(const Section& section, const Config& config,
                            const NameIndex& domains) {
  DiskConfig disk;
  disk.name = TRY(ReadName(section, fmt::format("d{}", config.disks.size() + 1)));
  const std::optional<std::string> path = TRY(section.Text("path"));
  if (!path) return section.Wrong("path", R"(is missing; add one, as in path = "/mnt/d1")");
  disk.path = TRY(ToPath(section, "path", *path, config));
  disk.capacity = TRY(section.Size("capacity", 1));
  disk.method = TRY(ReadMethod(section));
  for (const std::string& name : TRY(section.List("domains"))) {
    const auto found = domains.find(name);
    if (found == domains.end()) return UnknownDomain(section, name, domains);
    if (std::find(disk.domains.begin(), disk.domains.end(), found->second) == disk.domains.end()) {
      disk.domains.push_back(found->second);
    }
  }
  return disk;
}

Status ReadDomainsAndDisks(const Sections& sections, Config& config) {
  NameIndex domains;
  for (const Section& section : sections.domains) {
    config.domains.push_back(TRY(ReadDomain(section)));
    TRY(ClaimName(domains, config.domains.back().name, sections.domains));
  }
  NameIndex disks;
  for (const Section& section : sections.disks) {
    config.disks.push_back(TRY(ReadDisk(section, config, domains)));
    TRY(ClaimName(disks, config.disks.back().name, sections.disks));
  }
  return {};
}

Status ReadShape(const Section& section, Config& config) {
  GivenShape given;
  given.data = TRY(section.Count("data", 1, kMaxStripeWidth));
  given.parity = TRY(section.Count("parity", 0, kMaxStripeWidth - 1));
  given.group_size = TRY(section.Count("group_size", 1, kMaxCount));
  FillShape(given, config);
  const PoolConfig& pool = config.pool;
  if (pool.data + pool.parity > kMaxStripeWidth) {
    return section.Wrong("data", fmt::format("{} data and {} parity shards are more than {}; lower "
                                             "one of them",
                                             pool.data, pool.parity, kMaxStripeWidth));
  }
  if (config.disks.size() <= pool.parity) {
    return section.Wrong(
        "parity",
        fmt::format("{} needs at least {} disks, and the file has {}; add "
                    "disks, or set parity = {}",
                    pool.parity, pool.parity + 1, config.disks.size(), config.disks.size() - 1));
  }
  if (pool.group_size <= pool.parity) {
    return section.Wrong(
        "group_size", fmt::format("{} leaves no disk for data beside {} for parity; raise it, or "
                                  "lower parity",
                                  pool.group_size, pool.parity));
  }
  return {};
}

Status CheckDirectoriesApart(const Sections& sections, const Config& config) {
  struct Directory {
    std::string prefix;  // Ends in a slash, so that all that is inside it sorts straight after it.
    std::string description;
    const Section* section;
    std::string_view key;
  };
  std::vector<Directory> directories;
  const auto add = [&](const Path& path, const std::string& what, const Section& section,
                       std::string_view key) {
    directories.push_back({path == "/" ? "/" : path.string() + "/",
                           fmt::format("{} {}", what, Quoted(path.string())), &section, key});
  };
  for (const Path& cache : config.pool.cache) add(cache, "cache directory", sections.pool, "cache");
  for (Slot slot = 0; slot < config.disks.size(); ++slot) {
    const DiskConfig& disk = config.disks[slot];
    add(disk.path, fmt::format("disk {} at", disk.name), sections.disks[slot], "path");
  }
  std::stable_sort(directories.begin(), directories.end(),
                   [](const Directory& a, const Directory& b) { return a.prefix < b.prefix; });
  for (size_t i = 1; i < directories.size(); ++i) {
    const Directory& outer = directories[i - 1];
    const Directory& inner = directories[i];
    if (!inner.prefix.starts_with(outer.prefix)) continue;
    return inner.section->Wrong(
        inner.key,
        fmt::format("{} is {} {} (line {}); give each a directory of its own", inner.description,
                    inner.prefix == outer.prefix ? "the same as" : "inside", outer.description,
                    outer.section->Line(outer.key)));
  }
  return {};
}

Status CheckCommands(const Section& section, const Config& config) {
  const PowerConfig& power = config.power;
  const bool needed = std::any_of(config.disks.begin(), config.disks.end(), [&](const auto& disk) {
    return disk.method.value_or(power.method) == PowerMethod::kCommand;
  });
  if (!needed || (!power.up.empty() && !power.down.empty())) return {};
  const std::string_view key = power.up.empty() ? "up" : "down";
  return section.Wrong(key, fmt::format(R"(is missing, and method "command" needs it; under )"
                                        R"([power], add {0} = ["prog", "{0}", "{{name}}"])",
                                        key));
}

Status CheckEnclosures(const Sections& sections, const Config& config) {
  if (const std::optional<std::pair<size_t, size_t>> pair = FindOverlappingEnclosures(config)) {
    return sections.domains[pair->second].Wrong(
        "power_off",
        fmt::format("this enclosure shares some of its disks with {}; of two enclosures, "
                    "one must hold all of the other's disks or none",
                    Quoted(config.domains[pair->first].name)));
  }
  for (Slot slot = 0; slot < config.disks.size(); ++slot) {
    const DiskConfig& disk = config.disks[slot];
    if (disk.method.value_or(config.power.method) != PowerMethod::kNone) continue;
    for (const size_t domain : disk.domains) {
      if (!config.domains[domain].is_enclosure()) continue;
      return sections.disks[slot].Wrong(
          "domains",
          fmt::format(R"(with method "none" it never stops, so enclosure {} could never )"
                      "go off; choose another method, or remove power_on and power_off",
                      Quoted(config.domains[domain].name)));
    }
  }
  return {};
}

Result<Sections> FindSections(const toml::table& root, std::string_view file) {
  TRY(Section::CheckTables(root, file));
  const Section pool = TRY(Section::One(root, "pool", file));
  const Section power = TRY(Section::One(root, "power", file));
  const Section model = TRY(Section::One(root, "model", file));
  const Section monitor = TRY(Section::One(root, "monitor", file));
  const Section snapshots = TRY(Section::One(root, "snapshots", file));
  std::vector<Section> domains = TRY(Section::Each(root, "domain", file));
  std::vector<Section> disks = TRY(Section::Each(root, "disk", file));
  return Sections{pool, power, model, monitor, snapshots, std::move(domains), std::move(disks)};
}

Failure ConfigTooLarge(const Path& file) {
  return Fail(Code::kInvalid,
              "{}: larger than the {} MiB that a configuration may have; name the "
              "pool's TOML file",
              Printable(file.string()), kMaxConfigBytes >> 20);
}

}  // namespace

Result<Config> LoadConfig(Env& env, const Path& file) {
  const Result<FileInfo> info = env.Stat(file);
  const std::string name = Printable(file.string());
  if (info.Is(Code::kNotFound)) {
    return Fail(Code::kInvalid,
                "{}: no such configuration file; name another, or make it with `archivectl init "
                "--cache DIR DISK...`",
                name);
  }
  if (info && info->is_directory) {
    return Fail(Code::kInvalid, "{}: is a directory; name the pool's TOML file", name);
  }
  if (info && info->size > kMaxConfigBytes) return ConfigTooLarge(file);
  const Result<std::string> contents = ReadFile(env, file, kMaxConfigBytes);
  if (!contents) {
    return Fail(Code::kInvalid, "cannot read the configuration: {}", contents.error().message);
  }
  return ParseConfig(*contents, file);
}

Result<Config> ParseConfig(std::string_view contents, const Path& file) {
  if (contents.size() > kMaxConfigBytes) return ConfigTooLarge(file);
  const std::string name = Printable(file.string());
  Config config;
  // The path is made absolute, because the daemon changes its working directory.
  config.file = NormalPath(file);
  config.text = TRY(DecodeText(contents, name));
  const toml::table root = TRY(ParseToml(config.text, name));
  const Sections sections = TRY(FindSections(root, name));
  TRY(ReadPool(sections.pool, config));
  TRY(ReadPower(sections.power, config.power));
  TRY(ReadModel(sections.model, config.model));
  TRY(ReadMonitor(sections.monitor, config.monitor));
  TRY(ReadSnapshotCounts(sections.snapshots, config.snapshots));
  TRY(ReadDomainsAndDisks(sections, config));
  if (config.disks.empty()) {
    return Fail(Code::kInvalid,
                R"({}:1: there is no disk; for each one add [[disk]] and path = "/mnt/d1")", name);
  }
  TRY(CheckDirectoriesApart(sections, config));
  TRY(ReadShape(sections.pool, config));
  TRY(CheckCommands(sections.power, config));
  TRY(ReadGears(sections.power, config));
  TRY(CheckEnclosures(sections, config));
  return config;
}

}  // namespace archivefs
