#include "pool/reshape/disk_copy.h"

#include <algorithm>

#include "base/log.h"
#include "pool/ondisk/backup_files.h"
#include "pool/reshape/new_disk.h"
#include "shard/copy.h"

namespace archivefs {
namespace {

// A disk may take half a minute over each bad sector, so after this many decoding is quicker.
constexpr uint64_t kMaxCopyReadErrors = 64;
// A first attempt may meet a file that is still being written.
constexpr uint32_t kMaxCopyAttempts = 2;
constexpr size_t kLiveShardsPage = 4096;

bool IsShardFileName(ShardArea area, const std::string& name) {
  return area == ShardArea::kData ? ShardName::Parse(name).has_value()
                                  : BackupName::Parse(name).has_value();
}

// Whether two paths lead to one directory, through a link or a bind mount.
Result<bool> AreOneStore(const DiskStore& written, const DiskStore& read) {
  const ShardKey probe{ShardArea::kBackups, fmt::format("probe-{:016x}", RandomU64())};
  TRY(written.Put(probe, ShardStore::PutMode::kNew));
  const bool is_seen = read.SpaceOf(probe).has_value();
  TRY(written.Delete(probe));
  return is_seen;
}

}  // namespace

DiskCopy::DiskCopy(DiskArray& array, Disk original, Slot source, Slot target, bool may_read,
                   const OpContext& op)
    : array_(array),
      original_(std::move(original)),
      source_(source),
      target_(target),
      target_path_(array.config.Get()->disks[target].path),
      op_(op),
      original_reads_(may_read) {}

bool DiskCopy::HasLabel(const DiskStore& store, uint64_t token) const {
  store.UncacheLabel();
  const Result<DiskLabel> label = store.ReadLabel();
  return label && label->pool == array_.pool_id && label->disk == original_.id &&
         label->token == token;
}

void DiskCopy::GiveUpOriginal(const Error& why) {
  if (std::exchange(original_reads_, false))
    LogInfo("disk {} cannot be copied from: {}", original_.name, why.message);
}

void DiskCopy::NoteReadFailure(const DiskStore& store, const Error& error) {
  if (error.code == Code::kIo) ++read_errors_;
  if (error.code == Code::kTimedOut || read_errors_ > kMaxCopyReadErrors ||
      !HasLabel(store, original_.token))
    GiveUpOriginal(error);
}

Result<SlotLease> DiskCopy::Lease(Priority priority) {
  if (original_reads_) {
    Result<SlotLease> both =
        array_.manager.LeaseSlots(original_.group, {source_, target_}, op_, priority);
    if (both && HasLabel(both->store(source_), original_.token)) return both;
    if (!both && !both.Is(Code::kUnavailable) && !both.Is(Code::kInvalid)) return both;
    GiveUpOriginal(both ? Error{Code::kNotFound, "its label does not read"} : both.error());
  }
  return array_.manager.LeaseSlots(original_.group, {target_}, op_, priority);
}

Result<bool> DiskCopy::Begin(const SlotLease& lease) {
  const DiskStore& store = lease.store(target_);
  const DiskLabel unfinished = UnfinishedCopyLabel(array_.pool_id, original_);
  if (HasLabel(store, unfinished.token)) return true;
  if (!original_reads_) return false;
  // A crash may have come between the copy's last label and the change of the configuration.
  if (HasLabel(store, original_.token) && !TRY(AreOneStore(store, lease.store(source_))))
    return true;
  TRY(InspectNewDisk(array_, store, target_path_));
  const SpaceInfo space = TRY(array_.free_space.MeasureNewDisk(target_path_));
  if (space.available < original_.used() || space.free_inodes < original_.files()) return false;
  TRY(ClaimNewDisk(array_, store, target_path_, unfinished));
  is_claimed_here_ = true;
  return true;
}

Status DiskCopy::CopyWhileInUse() {
  // The second pass takes what was written during the first, so that CatchUp has little to do.
  TRY(Pass(nullptr));
  return Pass(nullptr);
}

Result<std::map<std::string, Shard>> DiskCopy::LiveShards() const {
  std::map<std::string, Shard> shards;
  for (BlobId after{};;) {
    const std::vector<StoredShard> page =
        TRY(array_.meta.Lock()->shards.On(original_.id, after, kLiveShardsPage));
    for (const auto& [shard, attempt] : page)
      shards.emplace(ShardName{shard.blob, attempt, shard.index}.key().name, shard);
    if (page.size() < kLiveShardsPage) return shards;
    after = page.back().shard.blob;
  }
}

// Returns the names to look at, each with whether the new disk has that file. Deletes from the new
// disk what the pool has deleted from the original. Garbage that is still there is copied, because
// the latest backup of the catalog may refer to it.
Result<std::map<std::string, bool>> DiskCopy::ListWork(const SlotLease& lease, ShardArea area) {
  std::map<std::string, bool> work;
  if (original_reads_) {
    const Result<std::vector<std::string>> names = lease.store(source_).List(area);
    // A disk that has been unmounted lists nothing, without an error.
    if (!names || !HasLabel(lease.store(source_), original_.token))
      GiveUpOriginal(names ? Error{Code::kNotFound, "its label does not read"} : names.error());
    for (const std::string& name : names.value_or(std::vector<std::string>())) {
      if (IsShardFileName(area, name)) work[name] = false;
    }
  }
  const std::map<std::string, Shard> live = TRY(LiveShards());
  const DiskStore& store = lease.store(target_);
  for (const std::string& name : TRY(store.List(area))) {
    const bool is_wanted =
        original_reads_ ? work.contains(name) || live.contains(name) : IsShardFileName(area, name);
    if (is_wanted) {
      work[name] = true;
    } else {
      TRY(store.Delete({area, name}));
      files_.erase({area, name});
    }
  }
  TRY(store.SyncDeletions(area));
  return work;
}

// Without `held` it takes its own leases, and gives each up when it should yield.
Status DiskCopy::Pass(const SlotLease* held) {
  std::optional<SlotLease> own;
  if (held == nullptr) own = TRY(Lease(Priority::kBackground));
  const auto lease = [&]() -> const SlotLease& { return held != nullptr ? *held : own.value(); };
  has_all_backups_ = true;
  for (const ShardArea area : {ShardArea::kData, ShardArea::kBackups}) {
    for (const auto& [name, is_there] : TRY(ListWork(lease(), area))) {
      CopiedFile& file = files_[{area, name}];
      if (!is_there) file.checksum.reset();
      if (!file.checksum && file.attempts < kMaxCopyAttempts) {
        TRY(op_.CheckCancelled());
        op_.ReportProgress("copying", std::min(done_bytes_, original_.used()), original_.used());
        if (own && own->ShouldYield()) {
          own.reset();
          own = TRY(Lease(Priority::kBackground));
        }
        if (is_there && file.attempts == 0) TRY(CheckEarlierCopy(lease(), {area, name}, file));
        if (!file.checksum && original_reads_) TRY(CopyFile(lease(), {area, name}, file));
        ++file.attempts;
      }
      if (area == ShardArea::kBackups && !file.checksum) has_all_backups_ = false;
    }
  }
  return {};
}

// An interrupted run may have left a copy with gaps, so the file is read through.
Status DiskCopy::CheckEarlierCopy(const SlotLease& lease, const ShardKey& key, CopiedFile& file) {
  const std::unique_ptr<File> earlier = TRY(lease.store(target_).Get(key));
  const Result<ShardHeader> header = ReadShardHeader(*earlier);
  if (!header || !TRY(CopyShard(*earlier, *header, nullptr, 0, op_.stop)).is_whole) return {};
  file = {header->checksum, header->set.length};
  done_bytes_ += header->set.FileSize();
  return {};
}

// Fails only if the new disk does. The sound fragments of a damaged shard are copied too, since
// other shards of the blob may be damaged in other places.
Status DiskCopy::CopyFile(const SlotLease& lease, const ShardKey& key, CopiedFile& file) {
  const DiskStore& store = lease.store(source_);
  const Result<std::unique_ptr<File>> from = store.Get(key);
  const Result<ShardHeader> header = from ? ReadShardHeader(**from) : Fail(from.error());
  if (!header) {
    NoteReadFailure(store, header.error());
    return {};
  }
  const std::unique_ptr<PendingShard> to =
      TRY(lease.store(target_).Put(key, ShardStore::PutMode::kReplace));
  const ShardCopy copy =
      TRY(CopyShard(**from, *header, &to->file(), kMaxCopyReadErrors - read_errors_, op_.stop));
  TRY(to->Commit());
  read_errors_ += copy.read_errors;
  done_bytes_ += header->set.FileSize();
  if (copy.abandoned) GiveUpOriginal(*copy.abandoned);
  if (copy.is_whole) file = {header->checksum, header->set.length, file.attempts};
  return {};
}

Result<std::vector<Shard>> DiskCopy::FindUncopied(RebuildReport& report) const {
  std::vector<Shard> uncopied;
  for (const auto& [name, shard] : TRY(LiveShards())) {
    const auto file = files_.find({ShardArea::kData, name});
    if (file == files_.end() || file->second.checksum != shard.checksum) {
      uncopied.push_back(shard);
      continue;
    }
    ++report.rebuilt_blobs;
    report.rebuilt_bytes += file->second.blob_length;
    report.copied_bytes += file->second.blob_length;
  }
  return uncopied;
}

void DiskCopy::Discard() {
  if (!is_claimed_here_) return;
  static_cast<void>([&]() -> Status {
    const SlotLease lease =
        TRY(array_.manager.LeaseSlots(original_.group, {target_}, {.cause = op_.cause}));
    const DiskStore& store = lease.store(target_);
    for (const std::string& name : TRY(store.List(ShardArea::kData)))
      TRY(store.Delete({ShardArea::kData, name}));
    return store.Release();
  }());
}

}  // namespace archivefs
