#include "pool/recovery/extract.h"

#include <fmt/ranges.h>

#include <algorithm>
#include <memory>
#include <span>

#include "config/loader.h"
#include "config/paths.h"
#include "config/spelling.h"
#include "pool/recovery/cache_scan.h"
#include "pool/recovery/found_config.h"
#include "pool/recovery/output_tree.h"
#include "pool/recovery/reconcile_disks.h"
#include "pool/recovery/recovery_epoch.h"
#include "pool/recovery/watched_caches.h"

namespace archivefs {
namespace {

// Names this many of the latest snapshots when the one that was asked for does not exist.
constexpr size_t kSnapshotsSuggested = 100;

Failure NoSuchSnapshot(const std::string& name, const std::vector<std::string>& names) {
  if (names.empty()) {
    return Fail(Code::kInvalid, "the disks have no snapshots; extract without --snapshot");
  }
  const auto latest = std::span(names).last(std::min(names.size(), kSnapshotsSuggested));
  return Fail(Code::kInvalid, "the disks have no snapshot named {}; they have {}{}", Quoted(name),
              fmt::join(latest, ", "),
              latest.size() < names.size()
                  ? fmt::format(" and {} older", names.size() - latest.size())
                  : "");
}

// Returns the root of what is to be extracted, after any rollback.
Result<InodeId> ChooseTree(const ExtractRequest& request, Catalog& catalog, Timestamp now,
                           ExtractReport& report) {
  const auto find = [&] {
    return request.snapshot ? catalog.snapshots.Named(*request.snapshot) : nullptr;
  };
  // A snapshot is one instant as it is. A rollback could only drop it, with all that is readable.
  if (find() == nullptr) {
    if (const std::optional<Rollback> rollback = TRY(RollBackIfLogIsLost(catalog))) {
      report.rolled_back = !request.snapshot;
      report.sequence = rollback->point.sequence;
      report.restored_time = rollback->point.time;
      if (!request.snapshot) report.salvage = TRY(SalvageNewerFiles(catalog, *rollback, now));
    }
  }
  for (Snapshot& snapshot : catalog.snapshots.AllNamed()) {
    report.snapshots.push_back(std::move(snapshot.name));
  }
  if (!request.snapshot) return kRootInode;
  const Snapshot* const snapshot = find();
  if (snapshot == nullptr) return NoSuchSnapshot(*request.snapshot, report.snapshots);
  report.restored_time = snapshot->time;
  return snapshot->root();
}

Status ExtractScanned(const ExtractRequest& request, DiskScan& scan, OutputTree& tree,
                      const OpContext& op, ExtractReport& report) {
  const RestoredCatalog restored = TRY(RestoreLatest(
      scan, FindChains(scan), Env::Posix(), tree.staging_dir() / "catalog", op, report.warnings));
  Catalog& catalog = *restored.catalog;
  const CommitPoint point = TRY(LastChange(catalog));
  report.sequence = point.sequence;
  report.restored_time = point.time;
  TRY(catalog.FinishExtentJobs());
  report.missing_disks = TRY(ReconcileDisks(catalog, scan, point.time)).missing;
  for (const auto& entry : UnknownBackups(catalog, scan)) {
    report.warnings.push_back(fmt::format(
        "group {} has a backup with other changes; for those, extract from its disks alone, with "
        "as many as can be found",
        Raw(entry.first)));
  }
  for (const Blob& blob : TRY(catalog.blobs.Logged()))
    TRY(catalog.blobs.AddLoss({blob.id, {0, blob.length}}));
  const InodeId root = TRY(ChooseTree(request, catalog, scan.platform().clock->WallTime(), report));
  Extraction extraction(catalog, scan, tree, op, report);
  TRY(extraction.Plan(root, request.paths));
  TRY(extraction.CopyFiles(restored.chain.group));
  return extraction.FinishDirectories();
}

Status CheckOffTheDisks(const Path& to, const std::vector<Path>& disks) {
  for (const Path& disk : disks) {
    if (!IsWithin(NormalPath(to), disk)) continue;
    return Fail(Code::kInvalid, "{} is on the data disk {}; extract to somewhere else", to.string(),
                disk.string());
  }
  return {};
}

// A copy of the disks has the original's configuration. This leaves only the names and paths of its
// disks, and so nothing that leads to the original's cache directories, devices or enclosures.
Config WithoutCacheOrPower(const Config& original) {
  Config config{.pool = original.pool, .power = {.method = PowerMethod::kNone}};
  config.pool.cache.clear();
  for (const DiskConfig& disk : original.disks) config.disks.push_back({disk.name, disk.path});
  return config;
}

}  // namespace

Result<ExtractReport> Extract(const ExtractRequest& request, const OpContext& op,
                              Platform platform) {
  const std::vector<Path> configured =
      request.config ? DiskPathsOf(*request.config) : std::vector<Path>();
  std::vector<Path> disks = request.disks.empty() ? configured : request.disks;
  TRY(CheckOffTheDisks(request.to, disks));
  const std::unique_ptr<OutputTree> tree = TRY(OutputTree::Create(request.to));

  std::optional<FoundConfig> found;
  const auto is_configured = [&](const Path& disk) { return std::ranges::count(configured, disk); };
  if (!request.config || !std::ranges::all_of(disks, is_configured)) {
    found = TRY(FindConfig(platform, disks, "the configuration on the disks"));
  }
  std::ranges::sort(disks);
  disks.erase(std::unique(disks.begin(), disks.end()), disks.end());
  Config config = found ? found->config : *request.config;
  // FindConfig has put the given paths in place of those that the stored text lists.
  if (request.is_copy &&
      request.is_copy(found ? TRY(ParseConfig(config.text, config.file)) : config)) {
    config = WithoutCacheOrPower(config);
  }
  // Keep the pool from being mounted meanwhile. Two processes that each keep to the power limits
  // could exceed them together.
  const std::unique_ptr<ThreadPool> threads = AddExecutors(platform);
  const auto caches = WatchCaches(platform, config.pool.cache, config.pool.device_timeout());
  const auto locks = TRY(KeepPoolClosed(*caches, config.pool.cache));

  DiskScan scan(config, std::move(platform), op);
  TRY(found ? ScanFoundDisks(*found, disks, scan) : scan.Scan(disks, std::nullopt));
  ExtractReport report;
  TRY(ExtractScanned(request, scan, *tree, op, report));
  scan.Sleep();
  report.warnings.insert(report.warnings.end(), scan.warnings().begin(), scan.warnings().end());
  return report;
}

}  // namespace archivefs
