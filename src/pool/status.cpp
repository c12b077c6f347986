#include "pool/status.h"

#include <fmt/ranges.h>

#include <algorithm>
#include <cctype>
#include <ctime>
#include <map>
#include <set>

#include "base/text.h"
#include "meta/settings.h"
#include "pool/group_notices.h"
#include "pool/reshape/cache_changes.h"
#include "pool/runtime/stored_time.h"
#include "pool/scrub/scrub_age.h"

namespace archivefs {
namespace {

constexpr size_t kLostFilesShown = 20;
constexpr size_t kSnapshotsNamed = 3;

DiskHealth HealthOf(const Disk& disk) {
  if (disk.role == DiskRole::kRetiring) return DiskHealth::kRetiring;
  if (disk.condition == DiskCondition::kOk) return DiskHealth::kOk;
  return disk.condition == DiskCondition::kMissing ? DiskHealth::kMissing : DiskHealth::kFailed;
}

// For a disk whose condition is not kOk.
Problem DescribeCondition(const Disk& disk, const DiskReport& report) {
  const std::string replace =
      fmt::format("run `archivectl disk replace {} NEW_PATH`", ShellWord(disk.name));
  const auto since = [&](std::string_view state) {
    return fmt::format("disk {} {} since {}: {}", disk.name, state,
                       FormatTime({disk.troubled_since}), disk.problem);
  };
  Problem problem{.concern = Concern::kDisk, .subject = disk.name};
  if (report.unmounted) {
    problem.what = fmt::format("disk {} is missing: {}", disk.name, disk.problem);
    problem.cure = "mount it and run `archivectl rebuild`, or " + replace;
  } else if (report.power.unpowered) {
    problem.what = fmt::format("disk {} is out of reach: {}", disk.name, disk.problem);
    problem.cure = "mend the enclosure or its power_on, and run `archivectl rebuild`";
  } else if (disk.condition == DiskCondition::kSlow) {
    problem.what = since("has been slow");
    problem.cure =
        "look for its errors in the kernel's log and in SMART; it is taken back when it "
        "keeps up again, or " +
        replace;
    problem.subject += " slow";  // If the disk then fails altogether, that is a new problem.
  } else if (disk.condition == DiskCondition::kHung) {
    problem.what = since("has been hung");
    problem.cure =
        "check its cable and power; it is taken back when it answers again, or " + replace;
  } else {
    problem.what =
        since(disk.condition == DiskCondition::kMissing ? "is missing" : "has been failing");
    problem.cure = "bring it back and run `archivectl rebuild`, or " + replace;
  }
  return problem;
}

void ReportDiskProblems(const Disk& disk, const DiskConfig& entry, const DiskReport& report,
                        const DiskGroup& group, std::vector<Problem>& problems) {
  const DiskPowerStatus& power = report.power;
  if (disk.role == DiskRole::kRetiring && group.takes_data()) {
    problems.push_back({Health::kOk,
                        fmt::format("disk {} is retiring, and still holds {}", disk.name,
                                    FormatBytes(disk.shard_bytes)),
                        fmt::format("archivectl disk retire {}", ShellWord(disk.name))});
  }
  if (disk.condition != DiskCondition::kOk) {
    problems.push_back(DescribeCondition(disk, report));
  } else if (!disk.problem.empty()) {
    problems.push_back({Health::kDegraded, fmt::format("disk {}: {}", disk.name, disk.problem),
                        fmt::format("archivectl disk replace {} NEW_PATH", ShellWord(disk.name)),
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

// Needs `status.disks`. The cure names all such disks, since only disks that are added together can
// form a group.
void ReportDisksNotInPool(const Config& config, const std::set<std::string>& known_paths,
                          PoolStatus& status) {
  std::vector<std::string> names;
  std::string cure = "archivectl disk add";
  for (const DiskConfig& entry : config.disks) {
    // While a disk is being copied, the copy has a slot with the same name.
    if (known_paths.contains(entry.path.string()) ||
        std::ranges::count(status.disks, entry.name, &DiskReport::name) > 0)
      continue;
    names.push_back(entry.name);
    cure += " " + ShellWord(entry.path.string());
  }
  for (const std::string& name : names) {
    status.problems.push_back(
        {Health::kOk, fmt::format("disk {} is in the configuration, and not in the pool", name),
         cure});
  }
}

void ReportDisks(Pool& pool, const Catalog& catalog, const std::vector<DiskPowerStatus>& power,
                 const std::map<DiskId, Path>& unmounted, PoolStatus& status) {
  const auto config = pool.config();
  const EnclosureTree tree = FindEnclosures(*config);
  const Timestamp now = pool.clock().WallTime();
  std::vector<DiskPowerUse> use(config->disks.size(), {.is_in_pool = false});
  std::set<std::string> known_paths;
  for (Disk disk : catalog.disks.all()) {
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
    const auto mount_point = unmounted.find(disk.id);
    if (mount_point != unmounted.end()) {
      disk.condition = DiskCondition::kMissing;
      disk.problem = fmt::format("{} is no longer mounted", mount_point->second.string());
    }
    DiskReport& report = status.disks.emplace_back(DiskReport{
        disk.name, entry.path, disk.group, HealthOf(disk), power[*slot], disk.spin_ups, disk.used(),
        std::min(disk.capacity_limit, entry.capacity.value_or(UINT64_MAX)), disk.errors});
    report.condition = disk.condition;
    report.unmounted = mount_point != unmounted.end();
    report.problem = disk.problem;
    if (IsPlausibleTime(disk.last_seen, now.seconds)) report.last_seen = Timestamp{disk.last_seen};
    report.damaged_shards = disk.damaged_shards;
    report.rest = pool.array().manager.history().RestTimeOf(disk);
    for (const size_t domain : entry.domains)
      report.domains.push_back(config->domains[domain].name);
    if (const std::optional<size_t> enclosure = tree.innermost[*slot]) {
      report.enclosure = config->domains[tree.enclosures[*enclosure].domain].name;
    }
    report.smart = disk.smart;
    report.smart_time = {disk.smart_time};
    use[*slot] = {report.power.state, report.rest, disk.spin_ups};
    ReportDiskProblems(disk, entry, report, catalog.disks[disk.group], status.problems);
  }
  status.energy = EstimateEnergy(*config, tree, use);
  ReportDisksNotInPool(*config, known_paths, status);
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
    if (wake.time > now.seconds + kClockTolerance) continue;  // The clock was wrong.
    for (const std::string& name : wake.DiskNames()) ++counts[name];
  }
  for (DiskReport& disk : disks) disk.wakes_today = counts[disk.name];
  return {};
}

SnapshotTotals CountSnapshots(const Catalog& catalog) {
  const std::set<uint64_t>& epochs = catalog.snapshots.epochs(SnapshotKind::kNamed);
  SnapshotTotals totals{epochs.size(), catalog.blobs.retained_bytes()};
  for (const uint64_t epoch : epochs) {
    if (totals.oldest.size() == kSnapshotsNamed) break;
    totals.oldest.push_back(catalog.snapshots.all().at(epoch).name);
  }
  return totals;
}

// Snapshots are named even if they hold nothing yet, because deleting their files frees no space.
Problem DescribeLowSpace(const PoolStatus& status) {
  Problem problem{Health::kOk,
                  fmt::format("space is low: {} of {} is free", FormatBytes(status.space.available),
                              FormatBytes(status.space.total)),
                  "delete files, or run `archivectl disk add NEW_PATH`", Concern::kLowSpace};
  const SnapshotTotals& snapshots = status.snapshots;
  if (snapshots.count == 0) return problem;
  const uint64_t others = snapshots.count - snapshots.oldest.size();
  problem.what += fmt::format(", and snapshots hold {} ({}{})", FormatBytes(snapshots.bytes),
                              fmt::join(snapshots.oldest, ", "),
                              others > 0 ? fmt::format(" and {} more", others) : "");
  problem.cure =
      "delete files and the snapshots that keep them (`archivectl snapshot list`), or run "
      "`archivectl disk add NEW_PATH`";
  return problem;
}

// The files of the tree come first in `lost`, which is not empty.
Problem DescribeLoss(const LostFiles& lost) {
  if (lost.files.front().is_in_tree()) {
    return {Health::kLost, "some files cannot be read in full",
            "bring back any missing disk; `archivectl check` lists the files to restore or delete",
            Concern::kLoss};
  }
  return {Health::kLost, "some files in snapshots cannot be read in full; the live files are whole",
          "bring back any missing disk, or delete the snapshots that `archivectl check` lists",
          Concern::kLoss, "snapshots"};
}

// These are notices: nothing is broken yet.
void ReportLimits(const Config& config, Timestamp now, PoolStatus& status) {
  if (now.seconds < kEarliestPlausibleTime) {
    status.problems.push_back(
        {Health::kOk, fmt::format("the clock says {}, so no age can be trusted", FormatTime(now)),
         "set the system's clock"});
  } else if (!status.scrub_age_is_known) {
    status.problems.push_back({Health::kOk,
                               "the clock was wrong when some data was last verified or written",
                               "archivectl scrub --all"});
  }
  const auto age = AgeOfTime(status.unprotected_since.value_or(now).seconds, now.seconds);
  if (age > std::chrono::ceil<std::chrono::seconds>(UnprotectedLimit(config))) {
    status.problems.push_back({Health::kOk,
                               "some changes have not been under parity for " + FormatDuration(age),
                               "archivectl flush", Concern::kUnprotected});
  }
  if (static_cast<double>(status.space.available) <
      config.monitor.low_space * static_cast<double>(status.space.total)) {
    status.problems.push_back(DescribeLowSpace(status));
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
  status.snapshots = CountSnapshots(catalog);
  status.unprotected_bytes = catalog.blobs.logged_bytes();
  status.reclaimable_bytes = catalog.blobs.dead_bytes() + catalog.blobs.held_bytes();
  const auto keep_earlier = [](std::optional<Timestamp>& kept, int64_t seconds) {
    if (!kept || seconds < kept->seconds) kept = Timestamp{seconds};
  };
  if (catalog.state().unsaved_since != 0) {
    keep_earlier(status.unprotected_since, catalog.state().unsaved_since);
  }
  for (const Blob& blob : TRY(catalog.blobs.Logged())) {
    // No flush can save the lost bytes of a snapshot. They are among the lost files instead.
    if (blob.live == blob.retained && !TRY(catalog.blobs.LossesOf(blob.id)).empty()) {
      status.unprotected_bytes -= blob.live;
    } else if (blob.live > 0) {
      keep_earlier(status.unprotected_since, blob.created);
    }
  }
  // While anything is only in the log, a recovery would undo all changes since the recovery point.
  const int64_t first_change = catalog.snapshots.recovery_point().first_change;
  if (status.unprotected_bytes > 0 && first_change != 0)
    keep_earlier(status.unprotected_since, first_change);
  status.recovery_time = {status.unprotected_since ? catalog.state().recovery_time
                                                   : pool.clock().WallTime().seconds};
  if (!TRY(catalog.Setting(kUnfinishedAddSetting)).value_or("").empty()) {
    status.problems.push_back({Health::kOk,
                               "disks have joined the pool, and their `disk add` has not finished",
                               "if it was interrupted, run the same `archivectl disk add` again"});
  }
  uint64_t damaged = 0;
  for (const Disk& disk : catalog.disks.all()) damaged += disk.damaged_shards;
  if (damaged > 0) {
    status.problems.push_back({Health::kDegraded,
                               fmt::format("{} shards are damaged, and not yet repaired", damaged),
                               "archivectl rebuild", Concern::kDamage});
  }
  return {};
}

Status ReportCacheDirectories(Pool& pool, PoolStatus& status) {
  // If the last cache directory has failed, the next commit reports that.
  static_cast<void>(pool.mirror().Probe());
  status.cache_directories = pool.mirror().Directories();
  for (const MirrorStatus& directory : status.cache_directories) {
    if (directory.healthy) continue;
    const std::string path = directory.path.string();
    status.problems.push_back(
        {Health::kDegraded,
         fmt::format("cache directory {} is out of use: {}", path, directory.problem),
         fmt::format("mend or replace its disk and run `archivectl cache add {0}`, or give it up "
                     "with `archivectl cache remove {0}`",
                     ShellWord(path)),
         Concern::kCache, path});
  }
  if (const auto change = TRY(pool.cache_changer().FindInterrupted())) {
    status.problems.push_back(
        {Health::kOk,
         fmt::format("`cache {}` of {} was interrupted", change->verb, change->path.string()),
         fmt::format("archivectl cache {} {}", change->verb, ShellWord(change->path.string()))});
  }
  return {};
}

// Needs `status.lost`.
Status ReportGroups(Pool& pool, const DiskSet& unmounted, PoolStatus& status) {
  const uint32_t parity = pool.config()->pool.parity;
  const Timestamp now = pool.clock().WallTime();
  const DiskSet absent = AbsentDisks(*pool.meta().Lock(), unmounted);
  const std::vector<DiskGroup> groups = pool.meta().Lock()->disks.PresentGroups();
  uint32_t least_parity = parity;
  for (const DiskGroup& group : groups) {
    const GroupProtection protection =
        TRY(MeasureProtection(pool.meta(), group.id, absent, parity));
    const ScrubAge age = TRY(FindScrubAge(*pool.meta().Lock(), group.id, now));
    const StripeReport stripes = TRY(MeasureStripes(pool.array(), *pool.meta().Lock(), group.id));
    status.groups.push_back({group.id, age.oldest, protection, stripes, !group.takes_data()});
    for (const GroupNotice& notice :
         FindGroupNotices(*pool.config(), *pool.meta().Lock(), group, stripes)) {
      status.problems.push_back({Health::kOk, notice.what, notice.cure});
    }
    if (age.oldest) status.oldest_scrub = std::min(status.oldest_scrub.value_or(now), *age.oldest);
    status.scrub_age_is_known = status.scrub_age_is_known && age.is_known;
    least_parity = std::min(least_parity, protection.least_parity.value_or(parity));
  }
  // A group without data counts only if no group has any.
  const auto worst = std::ranges::min_element(status.groups, {}, [](const GroupReport& group) {
    return std::pair(!group.protection.least_parity, group.protection.failures_survivable);
  });
  if (worst != status.groups.end() && status.lost.files.empty()) {
    status.failures_survivable = worst->protection.failures_survivable;
  }
  if (least_parity < parity) {
    status.problems.push_back(
        {Health::kDegraded,
         fmt::format("some data has parity {}, and the configuration has {}", least_parity, parity),
         "archivectl restripe"});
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
  const std::map<DiskId, Path> unmounted = TRY(pool.array().mounts.FindUnmounted());
  status.lost = TRY(FindLostFiles(pool.meta(), kLostFilesShown, KeysOf(unmounted)));
  if (!status.lost.files.empty()) status.problems.push_back(DescribeLoss(status.lost));
  TRY(ReportCacheDirectories(pool, status));
  if (const std::optional<Error> stall = pool.writer().stall()) {
    status.problems.push_back({Health::kDegraded, "the log cannot be destaged: " + stall->message,
                               "bring disks back, add some or delete files; it resumes by itself"});
  }
  status.cache = pool.store().usage();
  pool.spin().AwaitFirstQuery();
  const std::vector<DiskPowerStatus> power = pool.spin().Disks();
  ReportDisks(pool, *pool.meta().Lock(), power, unmounted, status);
  TRY(ReportCatalog(pool, *pool.meta().Lock(), status));
  TRY(ReportGroups(pool, KeysOf(unmounted), status));
  TRY(CountWakesToday(*pool.meta().Lock(), pool.clock().WallTime(), status.disks));
  ReportLimits(*pool.config(), pool.clock().WallTime(), status);
  status.activities = pool.activities().Running();
  std::stable_sort(status.problems.begin(), status.problems.end(),
                   [](const Problem& a, const Problem& b) { return a.severity > b.severity; });
  if (!status.problems.empty()) status.health = status.problems.front().severity;
  return status;
}

}  // namespace archivefs
