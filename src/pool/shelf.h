// The data disks: which is where, in what condition, and the only way to reach them.
#pragma once

#include <atomic>
#include <deque>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <set>
#include <vector>

#include "placement/layout.h"
#include "pool/gate.h"
#include "pool/ledger.h"
#include "pool/seams.h"
#include "pool/task.h"

namespace archivefs {

// A lease on a group's disks, with their labels checked. Close all files before it ends.
class Visit {
 public:
  GroupId group() const { return group_; }

  // The disks that are spinning and carry the right label, with their mount points.
  const std::map<DiskId, Path>& disks() const { return disks_; }
  bool Has(DiskId disk) const { return disks_.contains(disk); }

  // False if disks are lacking only because they were left asleep.
  bool whole() const { return whole_; }

  // Long work asks this between steps, and then ends the visit and queues for another.
  bool ShouldYield() const { return lease_->ShouldYield(); }

 private:
  friend class Shelf;

  GroupId group_{};
  bool whole_ = true;
  std::map<DiskId, Path> disks_;
  std::unique_ptr<Lease> lease_;
};

// What a pool records at `init` of its layout, which the configuration may not change afterwards.
inline constexpr std::string_view kLayoutSetting = "layout";
std::string DescribeLayout(const PoolConfig& pool);

// The state that the catalog last heard of.
PowerState StoredPower(const Disk& disk);

// Thread-safe. Unless a call says otherwise, it may take the ledger's lock.
class Shelf {
 public:
  // Matches the catalog's disks to the configuration's. Wakes nothing. `on_news` is called, under
  // any lock, when a disk changes its power state or its condition.
  static Result<std::unique_ptr<Shelf>> Open(const Config& config, const PoolId& pool,
                                             Ledger& ledger, const Seams& seams,
                                             std::function<void()> on_news);

  // Wakes a group, and waits for it. The visit may lack some disks, or all.
  Result<Visit> Wake(GroupId group, Priority priority, const Task& task, uint64_t bytes = 0);

  // Wake, for reads that have been waiting since then.
  Result<Visit> WakeForReads(GroupId group, Instant since, const Task& task);

  // Keeps these disks from stopping, in place of the last such list. Hold no lock.
  void SetDuty(const std::vector<Slot>& slots) {
    has_duty_ = !slots.empty();
    spin_->SetDuty(slots);
  }
  bool has_duty() const { return has_duty_; }

  // Wakes only these of a group's disks, if they sleep, and checks their labels.
  Status Muster(GroupId group, const std::vector<Slot>& slots, const Task& task);

  // Those of a group's disks that are spinning now, if there are any. Wakes nothing.
  std::optional<Visit> VisitIfAwake(GroupId group, bool counts_as_use);

  // Keeps `visit` unless it is empty or should yield; then ends it, and wakes the group anew.
  Status Renew(std::optional<Visit>& visit, GroupId group, Priority priority, const Task& task);

  // For disks that have no label yet. Fails unless every one of them starts.
  Result<std::unique_ptr<Lease>> LeaseAll(GroupId group, const std::vector<Slot>& slots,
                                          const Task& task);

  // Held for any change to the files on a group's disks.
  Gate& gate(GroupId group) { return gates_.at(Raw(group)); }

  // A write to the disk failed. It gets no new shards for a while.
  void ReportFailure(DiskId disk, const Error& error);

  // Ends all waiting for disks. No disk that may be spinning stays on record as asleep.
  void Shutdown();

  // Asks the file systems how much space they have left.
  Status Measure(const Visit& visit);

  // Notices space that others have given back on disks that were last seen fuller. Nothing else
  // would, as a full group is not woken. Wakes nothing.
  Status LookForRoom();

  // Takes on a configuration that has the old slots, perhaps with new paths, and perhaps more.
  void Reconfigure(const Config& config);

  // Puts a disk in a slot, in place of any other; or in none. Hold the ledger's lock.
  void Assign(DiskId disk, std::optional<Slot> slot);

  // These never take the ledger's lock.
  std::shared_ptr<const Config> config() const;
  std::optional<Slot> SlotOf(DiskId disk) const;
  SpinManager& spin() const { return *spin_; }
  const PoolId& pool() const { return pool_; }
  Duration longest_queue() const;  // How long a job may have to wait for its turn.

  // These need the ledger's lock held. A group is awake if all its disks that can spin do.
  Layout LayoutOf(const Catalog& catalog) const;
  std::vector<Slot> SlotsOf(const Catalog& catalog, GroupId group) const;
  bool IsAwake(const Catalog& catalog, GroupId group,
               const std::vector<DiskPowerStatus>& power) const;

  // IsAwake, or enough whole tiers spin to serve every read.
  bool CanRead(const Catalog& catalog, GroupId group,
               const std::vector<DiskPowerStatus>& power) const;

 private:
  struct Sighting;

  Shelf(const Config& config, const PoolId& pool, Ledger& ledger, const Seams& seams,
        std::function<void()> on_news);

  Status MatchDisks(Catalog& catalog);
  Result<Visit> WakeAll(JobRequest request, const Task& task);
  void StartSpinManager(std::vector<PowerState> last_known,
                        const std::vector<archivefs::Wake>& history);
  void RecordWake(const std::vector<Slot>& slots, const WakeCause& cause);
  void RecordPower(Slot slot, PowerState state);
  std::optional<DiskId> DiskAt(Slot slot) const;

  Sighting Look(Slot slot, const Path& path);
  Visit Inspect(GroupId group, std::unique_ptr<Lease> lease, const std::vector<Slot>& expected);
  void Identify(Catalog& catalog, Sighting& sighting);
  void Welcome(Catalog& catalog, const Sighting& sighting);
  void SetCondition(Catalog& catalog, DiskId disk, DiskCondition condition,
                    const std::string& problem);

  const PoolId pool_;
  Ledger& ledger_;
  const Seams seams_;
  const std::function<void()> on_news_;
  std::deque<Gate> gates_;
  std::atomic<bool> has_duty_ = false;

  mutable std::mutex mutex_;
  std::shared_ptr<const Config> config_;
  std::map<DiskId, Slot> slots_;
  std::set<DiskId>
      compared_;  // Disks whose backups were compared with the catalog since they came.
  std::map<DiskId, Instant> shunned_until_;  // Unwritable disks, and when each may be tried again.

  std::unique_ptr<SpinManager> spin_;  // Last, as its callbacks use the rest.
};

}  // namespace archivefs
