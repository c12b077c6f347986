#include "pool/status.h"

#include <algorithm>
#include <cctype>
#include <ctime>
#include <map>
#include <set>

#include "base/text.h"

namespace archivefs {
namespace {

constexpr size_t kLostFilesShown = 20;

DiskHealth HealthOf(const Disk& disk) {
  if (disk.role == DiskRole::kRetiring) return DiskHealth::kRetiring;
  if (disk.condition == DiskCondition::kOk) return DiskHealth::kOk;
  return disk.condition == DiskCondition::kMissing ? DiskHealth::kMissing : DiskHealth::kFailed;
}

void ReportDiskProblems(const Disk& disk, const DiskConfig& entry, const DiskPowerStatus& power,
                        std::vector<Problem>& problems) {
  if (disk.role == DiskRole::kRetiring) {
    problems.push_back({Health::kOk,
                        fmt::format("disk {} is retiring, and still holds {}", disk.name,
                                    FormatBytes(disk.shard_bytes)),
                        fmt::format("archivectl disk retire {}", ShellWord(disk.name))});
  }
  if (disk.condition != DiskCondition::kOk && power.unpowered) {
    problems.push_back({Health::kDegraded,
                        fmt::format("disk {} is out of reach: {}", disk.name, disk.problem),
                        "mend the enclosure or its power_on, and run `archivectl rebuild`",
                        Concern::kDisk, disk.name});
  } else if (disk.condition != DiskCondition::kOk) {
    problems.push_back(
        {Health::kDegraded,
         fmt::format("disk {} {} since {}: {}", disk.name,
                     disk.condition == DiskCondition::kMissing ? "is missing" : "has been failing",
                     FormatTime({disk.troubled_since}), disk.problem),
         fmt::format("bring it back and run `archivectl rebuild`, or run `archivectl disk replace "
                     "{} NEW_PATH`",
                     ShellWord(disk.name)),
         Concern::kDisk, disk.name});
  } else if (!power.problem.empty()) {
    problems.push_back({Health::kOk, fmt::format("disk {}: {}", disk.name, power.problem),
                        power.problem.starts_with("enclosure")
                            ? "unmount what is named, or mend its command"
                            : "check its power method in the configuration"});
  }
  if (entry.name != disk.name) {
    problems.push_back({Health::kOk,
                        fmt::format("disk {} is at {}, where the configuration has {}", disk.name,
                                    entry.path.string(), entry.name),
                        "correct the paths in the configuration, or mount the disks as it says"});
  }
}

void ReportDisks(Pool& pool, const Catalog& catalog, const std::vector<DiskPowerStatus>& power,
                 PoolStatus& status) {
  const auto config = pool.config();
  const EnclosureTree tree = FindEnclosures(*config);
  const Timestamp now = pool.clock().WallTime();
  std::vector<DiskPowerUse> use(config->disks.size());
  std::set<std::string> known_paths;
  for (const Disk& disk : catalog.disks.all()) {
    known_paths.insert(disk.path);
    const std::optional<Slot> slot = pool.array().map.SlotOf(disk.id);
    if (!slot || *slot >= power.size()) {
      if (disk.shard_bytes == 0) continue;
      status.problems.push_back({Health::kDegraded,
                                 fmt::format("{} of the old disk {} is not yet rebuilt",
                                             FormatBytes(disk.shard_bytes), disk.name),
                                 "archivectl rebuild; if that cannot, mount the old disk and run "
                                 "`archivectl disk add` on it"});
      continue;
    }
    const DiskConfig& entry = config->disks[*slot];
    DiskReport& report = status.disks.emplace_back(DiskReport{
        disk.name, entry.path, disk.group, HealthOf(disk), power[*slot], disk.spin_ups, disk.used(),
        std::min(disk.capacity_limit, entry.capacity.value_or(UINT64_MAX)), disk.errors});
    report.rest = RestTimeOf(disk, now);
    for (const size_t domain : entry.domains)
      report.domains.push_back(config->domains[domain].name);
    if (const std::optional<size_t> enclosure = tree.innermost[*slot]) {
      report.enclosure = config->domains[tree.enclosures[*enclosure].domain].name;
    }
    report.smart = disk.smart;
    report.smart_time = {disk.smart_time};
    use[*slot] = {report.power.state, report.rest, disk.spin_ups};
    ReportDiskProblems(disk, entry, power[*slot], status.problems);
  }
  status.energy = EstimateEnergy(*config, tree, use);
  for (const DiskConfig& entry : config->disks) {
    if (known_paths.contains(entry.path.string())) continue;
    status.problems.push_back(
        {Health::kOk,
         fmt::format("disk {} is in the configuration, and not in the pool", entry.name),
         fmt::format("archivectl disk add {}", ShellWord(entry.path.string()))});
  }
}

// This avoids mktime, which checks the time zone's file on every call.
int64_t LocalMidnightBefore(Timestamp now) {
  constexpr int64_t kDay = 86400;
  const auto offset_at = [](time_t seconds) -> int64_t {
    tm parts{};
    return localtime_r(&seconds, &parts) == nullptr ? 0 : parts.tm_gmtoff;
  };
  const int64_t offset = offset_at(now.seconds);
  const int64_t on_the_clock = (now.seconds + offset) / kDay * kDay;
  return on_the_clock - offset_at(on_the_clock - offset);  // Summer time may have begun since.
}

Status CountWakesToday(const Catalog& catalog, Timestamp now, std::vector<DiskReport>& disks) {
  std::map<std::string, uint64_t> counts;
  for (const Wake& wake : TRY(catalog.wakes.Since(LocalMidnightBefore(now)))) {
    for (const std::string& name : wake.DiskNames()) ++counts[name];
  }
  for (DiskReport& disk : disks) disk.wakes_today = counts[disk.name];
  return {};
}

// These are notices: nothing is broken yet.
void ReportLimits(const Config& config, Timestamp now, PoolStatus& status) {
  const std::chrono::seconds age(now.seconds - status.unprotected_since.value_or(now).seconds);
  if (age > std::chrono::ceil<std::chrono::seconds>(UnprotectedLimit(config))) {
    status.problems.push_back({Health::kOk,
                               "some changes have not been under parity for " + FormatDuration(age),
                               "archivectl flush", Concern::kUnprotected});
  }
  if (static_cast<double>(status.space.available) <
      config.monitor.low_space * static_cast<double>(status.space.total)) {
    status.problems.push_back(
        {Health::kOk,
         fmt::format("space is low: {} of {} is free", FormatBytes(status.space.available),
                     FormatBytes(status.space.total)),
         "delete files, or run `archivectl disk add NEW_PATH`", Concern::kLowSpace});
  }
}

Status ReportCatalog(Pool& pool, const Catalog& catalog, PoolStatus& status) {
  if (catalog.failure()) {
    status.problems.push_back({Health::kDegraded,
                               "the pool is read-only: " + catalog.failure()->message,
                               "remove the cause, then unmount and mount again"});
  }
  status.space = pool.Space(catalog);
  status.files = catalog.state().inodes;
  status.unprotected_bytes = catalog.blobs.logged_bytes();
  status.reclaimable_bytes = catalog.blobs.dead_bytes() + catalog.blobs.held_bytes();
  const auto keep_earlier = [](std::optional<Timestamp>& kept, int64_t seconds) {
    if (!kept || seconds < kept->seconds) kept = Timestamp{seconds};
  };
  if (catalog.state().unsaved_since != 0) {
    keep_earlier(status.unprotected_since, catalog.state().unsaved_since);
  }
  for (const Blob& blob : TRY(catalog.blobs.Logged())) {
    if (blob.live > 0) keep_earlier(status.unprotected_since, blob.created);
  }
  // While anything is only in the log, a recovery would undo all changes since the recovery point.
  const int64_t first_change = catalog.snapshots.recovery_point().first_change;
  if (status.unprotected_bytes > 0 && first_change != 0)
    keep_earlier(status.unprotected_since, first_change);
  status.recovery_time = {status.unprotected_since ? catalog.state().recovery_time
                                                   : pool.clock().WallTime().seconds};
  for (const DiskGroup& group : catalog.disks.groups()) {
    GroupReport& report = status.groups.emplace_back(GroupReport{group.id});
    for (const Blob& blob : TRY(catalog.blobs.ScrubbedBefore(group.id, INT64_MAX, 1))) {
      keep_earlier(report.oldest_scrub, blob.scrubbed / 1'000'000);
      keep_earlier(status.oldest_scrub, blob.scrubbed / 1'000'000);
    }
  }
  if (const uint64_t damaged = TRY(catalog.shards.DamagedCount()); damaged > 0) {
    status.problems.push_back({Health::kDegraded,
                               fmt::format("{} shards are damaged, and not yet repaired", damaged),
                               "archivectl rebuild", Concern::kDamage});
  }
  return {};
}

}  // namespace

void PoolStatus::Add(Problem problem) {
  health = std::max(health, problem.severity);
  const auto milder = std::ranges::find_if(
      problems, [&](const Problem& other) { return other.severity < problem.severity; });
  problems.insert(milder, std::move(problem));
}

Duration UnprotectedLimit(const Config& config) {
  const Duration flush_after = std::min(config.pool.flush_after, Duration::max() / 4);
  return config.monitor.unprotected_after.value_or(2 * flush_after);
}

std::string ShellWord(std::string_view word) {
  const auto is_plain = [](unsigned char c) {
    return std::isalnum(c) != 0 || c >= 0x80 ||
           std::string_view("_-+.,/:@").find(static_cast<char>(c)) != std::string_view::npos;
  };
  if (!word.empty() && std::ranges::all_of(word, is_plain)) return std::string(word);
  std::string quoted = "'";
  for (const char c : word)
    quoted += c == '\'' ? std::string_view(R"('\'')") : std::string_view(&c, 1);
  return quoted + "'";
}

Result<PoolStatus> GetStatus(Pool& pool) {
  pool.array().health.ReviewWatches();
  PoolStatus status;
  status.pool_id = pool.array().pool_id.ToString();
  status.lost = TRY(FindLostFiles(pool.meta(), kLostFilesShown));
  if (!status.lost.files.empty()) {
    status.problems.push_back(
        {Health::kLost, "some files cannot be read in full",
         "bring back any missing disk; `archivectl check` lists the files to restore or delete",
         Concern::kLoss});
  }
  // If the last cache directory has failed, the next commit reports that.
  static_cast<void>(pool.mirror().Probe());
  status.cache_directories = pool.mirror().Directories();
  for (const MirrorStatus& directory : status.cache_directories) {
    if (directory.healthy) continue;
    status.problems.push_back({Health::kDegraded,
                               fmt::format("cache directory {} is out of use: {}",
                                           directory.path.string(), directory.problem),
                               "mend or replace its disk, unmount, and run `archivectl recover`",
                               Concern::kCache, directory.path.string()});
  }
  if (const std::optional<Error> stall = pool.writer().stall()) {
    status.problems.push_back({Health::kDegraded, "the log cannot be destaged: " + stall->message,
                               "bring disks back, add some or delete files; it resumes by itself"});
  }
  status.cache = pool.store().usage();
  pool.spin().AwaitFirstQuery();
  const std::vector<DiskPowerStatus> power = pool.spin().Disks();
  const MetaStore::ReadTxn catalog = pool.meta().Lock();
  ReportDisks(pool, *catalog, power, status);
  TRY(ReportCatalog(pool, *catalog, status));
  TRY(CountWakesToday(*catalog, pool.clock().WallTime(), status.disks));
  ReportLimits(*pool.config(), pool.clock().WallTime(), status);
  status.activities = pool.activities().Running();
  std::stable_sort(status.problems.begin(), status.problems.end(),
                   [](const Problem& a, const Problem& b) { return a.severity > b.severity; });
  if (!status.problems.empty()) status.health = status.problems.front().severity;
  return status;
}

}  // namespace archivefs
