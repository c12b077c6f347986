#include "pool/pool.h"

#include <algorithm>
#include <functional>
#include <set>
#include <span>
#include <vector>

#include "base/log.h"
#include "pool/io/evict.h"
#include "pool/maintenance/compact_all.h"
#include "pool/maintenance/even_out.h"
#include "pool/maintenance/restripe.h"
#include "pool/ondisk/cache_directories.h"
#include "pool/ondisk/set_aside.h"
#include "pool/posix/names.h"
#include "pool/reshape/cache_changes.h"
#include "pool/txn/extent_jobs.h"
#include "pool/txn/recovery_point.h"

namespace archivefs {
namespace {

// Room for the catalog's WAL and a few large commits.
constexpr uint64_t kMinReserve = 8 * kMiB;
constexpr uint64_t kMaxReserve = 128 * kMiB;

Result<std::unique_ptr<Catalog>> OpenCatalog(Env& env) {
  Result<std::unique_ptr<Catalog>> catalog = Catalog::Open(env);
  if (catalog.Is(Code::kCorrupt) || catalog.Is(Code::kNotFound)) {
    return Fail(Code::kCorrupt, "{}; run `archivectl recover` to restore the catalog",
                catalog.error().message);
  }
  return catalog;
}

// A logged blob that has nothing readable left can never be destaged, so it must not fill the log.
Status AbandonLostBlobs(const Catalog& catalog, BlobStore& store) {
  std::set<BlobId> waiting;
  for (const Blob& blob : TRY(WaitingBlobs(catalog))) waiting.insert(blob.id);
  for (const Blob& blob : TRY(catalog.blobs.Logged())) {
    if (!waiting.contains(blob.id)) store.Abandon(blob.id);
  }
  return {};
}

// Seals the blobs that the last process left open.
Result<std::vector<LoggedBlob>> TakeOverLog(Catalog& catalog) {
  std::vector<LoggedBlob> logged;
  for (const Blob& blob : TRY(catalog.blobs.Logged())) {
    logged.push_back({blob.id, {blob.length, blob.tail_checksum}, blob.state == BlobState::kOpen});
    TRY(catalog.blobs.Modify(blob.id, [](Blob& row) { row.state = BlobState::kSealed; }));
  }
  return logged;
}

// Sets aside the blob files whose ids the catalog has not given out. After a crash such files are
// normal, and BlobStore::Open deletes them. After a clean shutdown they mean that somebody has put
// back an older catalog, and they may hold the only copy of newer data.
Status KeepNewerBlobs(const Catalog& catalog, Mirror& mirror) {
  if (!catalog.was_closed_cleanly()) return {};
  const std::string first_unknown = fmt::format("{:016x}", catalog.state().next_blob);
  SetAside aside(mirror, ".");
  for (const std::string& name : mirror.List(kBlobDirectory).value_or(std::vector<std::string>())) {
    if (name.size() != first_unknown.size() || name < first_unknown) continue;
    LogWarning("blob {} is newer than the catalog, and has been set aside", name);
    TRY(aside.Move(Path(kBlobDirectory) / name));
  }
  return aside.Sync();
}

}  // namespace

Pool::Pool(const Config& config, Platform platform)
    : platform_(std::move(platform)),
      config_(config),
      late_disks_task_(clock(),
                       [this](const std::stop_token&) { return disk_manager_->FollowLateDisks(); }),
      destage_task_(
          clock(), [this](const std::stop_token& stop) { return destage_scheduler_->Step(stop); }) {
  own_executor_ = AddExecutors(platform_);
}

Result<std::unique_ptr<Pool>> Pool::Open(const Config& config, Mode mode, Platform platform) {
  std::unique_ptr<Pool> pool(new Pool(config, std::move(platform)));
  TRY(pool->platform_.executor->EnsureThread());
  TRY(pool->platform_.device_executor->EnsureThread());
  TRY(pool->OpenCache());
  TRY(pool->OpenDisks());
  pool->BuildDataPath();
  pool->BuildMaintenance();
  TRY(FinishInterruptedJobs(pool->meta()));
  TRY(SweepOrphans(pool->meta()));
  TRY(AbandonRecoveryPoint(pool->meta()));
  // From here until Close, the log may have blobs that no commit knows of.
  TRY(pool->meta().LockForUpdate())->SetClean(false);
  TRY(pool->StartThreads(mode));
  return pool;
}

Status Pool::OpenCache() {
  mirror_ = TRY(LoadMirror(env(), *config(), false, [this] { events_.mirror_lost.Emit(); },
                           {&clock(), platform_.device_executor, config()->pool.device_timeout()}));
  cache_size_ = TRY(CacheSize(*config(), *mirror_));
  reserve_ = Reserve::Create(*mirror_, kReserveFile,
                             std::clamp(cache_size_ / 64, kMinReserve, kMaxReserve));
  std::unique_ptr<Catalog> catalog = TRY(OpenCatalog(*reserve_));

  TRY(KeepNewerBlobs(*catalog, *mirror_));
  const std::vector<LoggedBlob> logged = TRY(TakeOverLog(*catalog));
  store_ = TRY(BlobStore::Open(*mirror_, kBlobDirectory, clock(), mirror_->pool(), cache_size_,
                               logged, BlobId{catalog->state().next_blob}));
  TRY(AbandonLostBlobs(*catalog, *store_));

  meta_ = std::make_unique<MetaStore>(std::move(catalog), *store_, *mirror_, *reserve_, clock(),
                                      events_);
  pin_set_ = std::make_unique<PinSet>(*meta_, *store_);
  return pin_set_->Load();
}

Status Pool::OpenDisks() {
  TRY(disk_map_.Load(*TRY(meta_->LockForUpdate())));
  watches_ = std::make_unique<DiskWatches>(platform_, config()->pool.device_timeout(),
                                           [this] { late_disks_task_.Schedule(clock().Now()); });
  health_ = std::make_unique<DiskHealthTracker>(mirror_->pool(), config_, *meta_, disk_map_,
                                                *watches_, platform_, events_);
  disk_manager_ =
      TRY(DiskManager::Open(config_, *meta_, disk_map_, *health_, *watches_, platform_, events_));
  TRY(AdoptConfig(*TRY(meta_->LockForUpdate()), *config()));
  group_locks_ = std::make_unique<GroupLocks>();
  free_space_ = std::make_unique<FreeSpaceProbe>(config_, *meta_, disk_map_, spin(), *watches_);
  space_ = std::make_unique<SpaceAccounting>(*meta_->Lock(), config_, disk_map_, cache_size_);
  meta_->LimitGrowth(std::bind_front(&SpaceAccounting::CheckRoomForCatalog, space_.get()));
  mounts_ = std::make_unique<MountWatch>(config_, *meta_, disk_map_, platform_.proc);
  mounts_->Record();
  array_ = std::make_unique<DiskArray>(
      DiskArray{mirror_->pool(), clock(), *platform_.executor, events_, config_, *meta_, disk_map_,
                *health_, *disk_manager_, *group_locks_, *free_space_, *space_, *mounts_});
  gears_ = std::make_unique<GearController>(*array_);
  return gears_->Load();
}

void Pool::BuildDataPath() {
  writer_ = std::make_unique<Writer>(*meta_, *store_, *space_, clock(), destage_task_, [this] {
    return Writer::WaitLimits{config()->pool.max_wait, disk_manager_->longest_queue()};
  });
  fetch_ = std::make_unique<FetchContext>(*array_, *store_);
  cold_reads_ = std::make_unique<ColdReadQueue>(*fetch_);
  reader_ = std::make_unique<Reader>(*array_, *store_, *cold_reads_, *platform_.processes);
  pin_manager_ = std::make_unique<PinManager>(*fetch_, *pin_set_);
}

void Pool::BuildMaintenance() {
  repacker_ = std::make_unique<Repacker>(*array_, *store_, *pin_set_);
  repairer_ = std::make_unique<BlobRepairer>(*array_, *store_, *repacker_);
  destager_ = std::make_unique<Destager>(*array_, *store_, *writer_, *repacker_, *repairer_);
  disk_changer_ = std::make_unique<DiskChanger>(*array_, env(), *destager_, *repairer_, *gears_);
  retirer_ = std::make_unique<Retirer>(*array_, env(), *destager_, *repairer_,
                                       BlobMover(*array_, *store_, *pin_set_, *repacker_), *gears_,
                                       activities_);
  cache_changer_ = std::make_unique<CacheChanger>(*array_, platform_, *mirror_, *store_, *writer_,
                                                  *pin_set_, *destager_);
  destage_scheduler_ = std::make_unique<DestageScheduler>(*array_, *store_, *writer_, *destager_,
                                                          *repacker_, activities_, destage_task_);
  snapshot_scheduler_ = std::make_unique<SnapshotScheduler>(*meta_, config_, clock(), events_);
  repair_scheduler_ = std::make_unique<RepairScheduler>(*array_, *repairer_, activities_);
  reloader_ = std::make_unique<Reloader>(*array_, env(), *mirror_, *store_, *destager_);
  // Each task has worked out when it is next due from the old settings.
  on_config_change_ = events_.config_changed.Connect([this] {
    for (BackgroundTask* task : ServiceTasks()) task->Schedule(clock().Now());
  });
  // A cache directory may have failed before the scheduler was there to hear of it.
  for (const MirrorStatus& directory : mirror_->Directories()) {
    if (!directory.healthy) destage_scheduler_->NoteLostMirror();
  }
}

Status Pool::StartThreads(Mode mode) {
  if (mode == Mode::kStepped) return {};
  TRY(meta_->committer().StartThread());
  TRY(cold_reads_->watchdog().StartThread());
  TRY(late_disks_task_.StartThread());
  if (mode == Mode::kCommand) return {};
  for (BackgroundTask* task : ServiceTasks()) TRY(task->StartThread());
  return {};
}

Pool::~Pool() {
  if (!repair_scheduler_) return;  // Open failed before any task could run.
  cold_reads_->Shutdown();
  spin().Shutdown();
  for (BackgroundTask* task : AllTasks()) task->RequestStop();
  for (BackgroundTask* task : AllTasks()) task->Join();
  cold_reads_.reset();  // This waits for the queued reads, which use the Reader.
}

Status Pool::Close() {
  for (BackgroundTask* task : ServiceTasks()) task->RequestStop();
  late_disks_task_.RequestStop();
  writer_->Close();
  cold_reads_->Shutdown();
  disk_manager_->Shutdown();
  TRY(writer_->SealAll());
  TRY(gears_->SaveLoad(true));
  TRY(TRY(meta_->LockForUpdate())->disks.StoreLastSeen());
  TRY(TRY(meta_->LockForUpdate())->ReleaseInodeIds());
  TRY(meta_->Commit());
  meta_->ShrinkCatalogIfQuick();
  TRY(meta_->LockForUpdate())->SetClean(true);
  return {};
}

void Pool::Tick() {
  spin().Tick();
  for (BackgroundTask* task : AllTasks()) task->RunIfDue();
}

std::array<BackgroundTask*, 6> Pool::ServiceTasks() {
  return {&destage_task_,  &repair_scheduler_->task(),   &pin_manager_->task(),
          &gears_->task(), &snapshot_scheduler_->task(), &retirer_->task()};
}

std::array<BackgroundTask*, 9> Pool::AllTasks() {
  return {&late_disks_task_,        &meta_->committer(),
          &destage_task_,           &repair_scheduler_->task(),
          &cold_reads_->watchdog(), &pin_manager_->task(),
          &gears_->task(),          &snapshot_scheduler_->task(),
          &retirer_->task()};
}

Result<uint64_t> Pool::Flush(const OpContext& op) {
  Result<uint64_t> flushed = destager_->Flush(op);
  meta_->ShrinkCatalogIfQuick();
  return flushed;
}

Result<uint64_t> Pool::CompactAll(const OpContext& op) {
  Result<uint64_t> freed = archivefs::CompactAll(*array_, *destager_, *repacker_, op);
  const Status shrunk = meta_->ShrinkCatalog(op.stop);
  if (freed) TRY(shrunk);
  return freed;
}

Result<uint64_t> Pool::Restripe(const OpContext& op) {
  return archivefs::Restripe(*array_, *destager_, *repacker_, *repairer_, op);
}

Status Pool::EvenOutFullGroups(const OpContext& op) {
  return archivefs::EvenOutFullGroups(*array_, *repacker_, *repairer_, op);
}

Result<RebuildReport> Pool::Rebuild(Duration grace_period, const OpContext& op) {
  health_->RetryTroubledDisks();
  RebuildReport report = TRY(archivefs::Rebuild(*array_, *repairer_, grace_period, op));
  const Status evened = EvenOutFullGroups(op);
  TRY(op.CheckCancelled());
  if (!evened) report.problems.push_back(evened.error().message);
  return report;
}

Result<ScrubReport> Pool::Scrub(const ScrubOptions& options, const OpContext& op) {
  health_->RetryTroubledDisks();
  return archivefs::Scrub(*array_, *store_, *writer_, *repairer_, options, op);
}

Result<ScrubReport> Pool::Check(const OpContext& op) {
  return archivefs::Check(*array_, *store_, *writer_, *repairer_, op);
}

Result<VerifyReport> Pool::VerifyFiles(std::span<const VerifyTarget> targets, const OpContext& op) {
  health_->RetryTroubledDisks();
  return archivefs::VerifyFiles(*array_, *store_, *writer_, *repairer_, targets, op);
}

Result<RecallEstimate> Pool::EstimateRecall(const BlobRanges& wanted) {
  return archivefs::EstimateRecall(*fetch_, *pin_set_, wanted);
}

Result<RecallEstimate> Pool::Recall(const BlobRanges& wanted, const OpContext& op) {
  return archivefs::Recall(*fetch_, *pin_set_, wanted, op);
}

Result<RecallEstimate> Pool::RecallTrees(std::span<const InodeId> tops, const OpContext& op) {
  return archivefs::RecallTrees(*fetch_, *pin_set_, tops, op);
}

Result<uint64_t> Pool::Evict(InodeId top, const OpContext& op,
                             const std::function<void(InodeId)>& evicted) {
  return archivefs::Evict(*meta_, *store_, *pin_manager_, top, op, evicted);
}

Result<DataLocation> Pool::Where(InodeId top, const OpContext& op) {
  return archivefs::Where(*array_, *store_, top, op);
}

}  // namespace archivefs
