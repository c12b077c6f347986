#pragma once

#include <array>
#include <functional>
#include <memory>
#include <span>

#include "config/config.h"
#include "pool/disks/disk_array.h"
#include "pool/disks/gear_controller.h"
#include "pool/io/cold_read_queue.h"
#include "pool/io/pin_manager.h"
#include "pool/io/reader.h"
#include "pool/io/recall.h"
#include "pool/io/where.h"
#include "pool/io/writer.h"
#include "pool/maintenance/destage_scheduler.h"
#include "pool/maintenance/repair_scheduler.h"
#include "pool/reshape/disk_changes.h"
#include "pool/reshape/reload.h"
#include "pool/reshape/retire.h"
#include "pool/runtime/activities.h"
#include "pool/runtime/platform.h"
#include "pool/scrub/scrub.h"
#include "pool/scrub/verify.h"
#include "pool/snapshots/snapshot_scheduler.h"

namespace archivefs {

class CacheChanger;

// An open pool. It builds the parts from the bottom up, gives each the parts that it needs, and
// starts and stops their threads. It has no logic of its own, and nothing below it can see it.
// docs/architecture.md has a map of the parts. Thread-safe.
class Pool {
 public:
  enum class Mode {
    kService,  // Commits, destages and repairs by itself, on threads of its own.
    kCommand,  // Does only what it is asked to: for one verb on a pool that is not mounted.
    kStepped,  // Like kService with no threads: background work runs in Tick.
  };

  // Touches no data disk, and needs no repair step after a crash. Fails with kBusy if another
  // process has the pool open, kNotFound if there is no pool, and kInvalid if the configuration
  // does not fit the pool.
  static Result<std::unique_ptr<Pool>> Open(const Config& config, Mode mode,
                                            Platform platform = {});

  // Waits for work in progress, which a hung disk can prolong by `io_timeout`. Call Close first.
  ~Pool();

  // Cancels all waiting and background work, fails queued reads, and commits. Waits for no data
  // disk, and destages nothing.
  Status Close();

  // Runs the background work that is due.
  void Tick();

  // Each of these calls the function of the same name in io/, maintenance/ or scrub/, where its
  // contract is, with the parts that it needs.
  Result<uint64_t> Flush(const OpContext& op);
  Result<uint64_t> CompactAll(const OpContext& op);
  Result<uint64_t> Restripe(const OpContext& op);
  Status EvenOutFullGroups(const OpContext& op);
  Result<RebuildReport> Rebuild(Duration grace_period, const OpContext& op);
  Result<ScrubReport> Scrub(const ScrubOptions& options, const OpContext& op);
  Result<ScrubReport> Check(const OpContext& op);
  Result<VerifyReport> VerifyFiles(std::span<const VerifyTarget> targets, const OpContext& op);
  Result<RecallEstimate> EstimateRecall(const BlobRanges& wanted);
  Result<RecallEstimate> Recall(const BlobRanges& wanted, const OpContext& op);
  Result<RecallEstimate> RecallTrees(std::span<const InodeId> tops, const OpContext& op);
  Result<uint64_t> Evict(InodeId top, const OpContext& op,
                         const std::function<void(InodeId)>& evicted);
  Result<DataLocation> Where(InodeId top, const OpContext& op);

  // For AllocateRange and statfs. The caller holds the MetaStore's lock.
  SpaceTotals Space(const Catalog& catalog) const { return writer_->Space(catalog); }

  // The parts that the layers above use directly.
  std::shared_ptr<const Config> config() const { return config_.Get(); }
  Env& env() const { return *platform_.env; }
  Clock& clock() const { return *platform_.clock; }
  Activities& activities() { return activities_; }
  Mirror& mirror() const { return *mirror_; }
  BlobStore& store() const { return *store_; }
  MetaStore& meta() const { return *meta_; }
  DiskArray& array() const { return *array_; }
  SpinManager& spin() const { return disk_manager_->spin(); }
  GearController& gears() const { return *gears_; }
  Writer& writer() const { return *writer_; }
  Reader& reader() const { return *reader_; }
  ColdReadQueue& cold_reads() const { return *cold_reads_; }
  PinManager& pins() const { return *pin_manager_; }
  Destager& destager() const { return *destager_; }
  Reloader& reloader() const { return *reloader_; }
  DiskChanger& disk_changer() const { return *disk_changer_; }
  Retirer& retirer() const { return *retirer_; }
  CacheChanger& cache_changer() const { return *cache_changer_; }

 private:
  Pool(const Config& config, Platform platform);

  // The steps of Open, in order.
  Status OpenCache();
  Status OpenDisks();
  void BuildDataPath();
  void BuildMaintenance();
  Status StartThreads(Mode mode);

  // The tasks that only kService runs.
  std::array<BackgroundTask*, 6> ServiceTasks();
  std::array<BackgroundTask*, 9> AllTasks();

  // Each member may use those before it.
  Platform platform_;
  LiveConfig config_;
  PoolEvents events_;
  Activities activities_{*platform_.clock};

  uint64_t cache_size_ = 0;
  std::unique_ptr<Mirror> mirror_;
  std::unique_ptr<Reserve> reserve_;
  std::unique_ptr<BlobStore> store_;
  std::unique_ptr<MetaStore> meta_;
  std::unique_ptr<PinSet> pin_set_;

  DiskMap disk_map_{config_};
  // The watches schedule this task, and the DiskManager, which uses them, is its step.
  BackgroundTask late_disks_task_;
  std::unique_ptr<DiskWatches> watches_;
  std::unique_ptr<DiskHealthTracker> health_;
  std::unique_ptr<ThreadPool> own_executor_;
  std::unique_ptr<DiskManager> disk_manager_;
  std::unique_ptr<GroupLocks> group_locks_;
  std::unique_ptr<FreeSpaceProbe> free_space_;
  std::unique_ptr<SpaceAccounting> space_;
  std::unique_ptr<MountWatch> mounts_;
  std::unique_ptr<DiskArray> array_;
  std::unique_ptr<GearController> gears_;

  // The Writer schedules this task, and the DestageScheduler, which uses the Writer, is its step.
  BackgroundTask destage_task_;
  std::unique_ptr<Writer> writer_;
  std::unique_ptr<FetchContext> fetch_;
  std::unique_ptr<ColdReadQueue> cold_reads_;
  std::unique_ptr<Reader> reader_;
  std::unique_ptr<PinManager> pin_manager_;

  std::unique_ptr<Repacker> repacker_;
  std::unique_ptr<BlobRepairer> repairer_;
  std::unique_ptr<Destager> destager_;
  std::unique_ptr<DiskChanger> disk_changer_;
  std::unique_ptr<Retirer> retirer_;
  std::unique_ptr<CacheChanger> cache_changer_;
  std::unique_ptr<DestageScheduler> destage_scheduler_;
  std::unique_ptr<RepairScheduler> repair_scheduler_;
  std::unique_ptr<SnapshotScheduler> snapshot_scheduler_;
  std::unique_ptr<Reloader> reloader_;
  Connection on_config_change_;
};

}  // namespace archivefs
