#include "pool/maintenance/repack.h"

#include <algorithm>
#include <optional>
#include <set>
#include <vector>

#include "pool/disks/put_shards.h"
#include "pool/disks/shard_placement.h"
#include "pool/maintenance/blob_reader.h"
#include "pool/maintenance/garbage.h"
#include "pool/txn/extent_jobs.h"

namespace archivefs {
namespace {

// A RepackJob is abandoned when a source is freed or turns out to be damaged. Repack allows one
// retry for each source, and this many more.
constexpr size_t kSpareRepackTries = 3;

// One try at Repacker::Repack, from one plan of the sources' live bytes.
class RepackJob {
 public:
  RepackJob(DiskArray& array, BlobStore& store, PinSet& pins, const LockedGroup& group,
            const OpContext& op, const StagingArea* staged = nullptr)
      : array_(array), store_(store), pins_(pins), group_(group), op_(op), staged_(staged) {}

  // Fails with kSourceChanged if a source has been freed or found damaged. The caller should then
  // try again with a new RepackJob.
  Result<uint64_t> Run(std::span<const BlobId> sources, ReserveLevel deepest, uint32_t min_data) {
    TRY(Plan(sources));
    if (length_ == 0) return 0;
    for (const Part& part : parts_) pinned_ = pinned_ || TRY(pins_.Covers(part.blob));
    const PinSet::Hold hold = pinned_ ? pins_.HoldBlobs({id_}) : nullptr;
    std::set<DiskId> excluded;
    Result<bool> stored = false;
    // Each attempt that fails excludes a disk, so this ends.
    while (stored && !*stored) {
      stored = Attempt(deepest, min_data, excluded);
      if (stored && *stored) return length_;
      // Delete the failed attempt's shards. They are listed as garbage, so if this fails, a later
      // collection deletes them.
      static_cast<void>(CollectGarbage(array_, group_, {}));
    }
    if (!keeps_id_) store_.Remove(id_);
    if (!source_failed_) return Fail(stored.error());
    if (TRY(array_.meta.Lock()->blobs.Find(parts_[part_].blob.id))) {
      const Status recorded = reader_->RecordLosses(op_);
      TRY(op_.CheckCancelled());
      if (!recorded) return Fail(Code::kCorrupt, "{}", recorded.error().message);
    }
    return Fail(Code::kSourceChanged, "{}", stored.error().message);
  }

 private:
  struct Part {
    Blob blob;
    RangeSet ranges;
  };

  // Finds the live ranges of the sources. A sealed or cold blob never gains live bytes, so these
  // ranges cover every extent that it can have when Adopt runs.
  Status Plan(std::span<const BlobId> sources) {
    for (const BlobId id : sources) {
      const std::optional<Blob> blob = TRY(array_.meta.Lock()->blobs.Find(id));
      if (!blob) continue;
      Part part{*blob};
      part.ranges = TRY(SoundLiveRanges(array_.meta, *blob));
      length_ += part.ranges.bytes();
      if (!part.ranges.empty()) parts_.push_back(std::move(part));
    }
    if (length_ == 0) return {};
    keeps_id_ = parts_.size() == 1 && !parts_[0].blob.cold() && length_ == parts_[0].blob.length;
    const MetaStore::Txn catalog = TRY(array_.meta.LockForUpdate());
    id_ = keeps_id_ ? parts_[0].blob.id : catalog->blobs.NewId();
    return {};
  }

  // Writes the blob once. Returns false if a disk failed, and adds that disk to `excluded`.
  Result<bool> Attempt(ReserveLevel deepest, uint32_t min_data, std::set<DiskId>& excluded) {
    const Placement placement =
        TRY(Place(array_, group_.lease(), id_, length_, deepest, excluded, min_data));
    const ShardSet set{array_.pool_id, BlobKind::kData,  id_,    RandomU64(),
                       placement.data, placement.parity, length_};
    std::vector<Shard> shards;
    std::vector<ShardTarget> targets;
    for (const DiskId disk : placement.disks) {
      const auto index = static_cast<uint32_t>(shards.size());
      shards.push_back({.blob = id_, .index = index, .disk = disk, .size = ShardSpace(set)});
      targets.push_back({index, disk, ShardName{id_, set.attempt, index}.key()});
    }
    TRY(Announce(set, shards));

    part_ = range_ = 0;
    used_ = 0;
    reader_.reset();
    keep_cached_ = !keeps_id_ && std::any_of(parts_.begin(), parts_.end(), [&](const Part& part) {
      if (staged_ != nullptr) return pinned_ || staged_->WasCached(part.blob.id);
      return pinned_ || store_.Missing(part.blob.id, part.ranges.front()).empty();
    });
    const auto source = [this](uint64_t offset, MutableBytes out) { return Produce(offset, out); };
    const auto checksums = TRY(PutShards(array_, group_, set, targets, source, op_));
    const size_t excluded_before = excluded.size();
    for (Shard& shard : shards) {
      shard.checksum = checksums[shard.index].value_or(0);
      if (!checksums[shard.index]) excluded.insert(shard.disk);
    }
    if (excluded.size() > excluded_before) return false;

    // The order matters. The shards are durable before the catalog marks the blob as cold, and that
    // commit is durable before the copy in the log may be evicted.
    TRY(Adopt(set, shards));
    if (!keeps_id_) TRY(MoveExtents());
    TRY(array_.meta.Commit());
    if (keeps_id_) store_.MarkCold(id_);
    return true;
  }

  // Durably lists the shards as garbage before they are written, so that a crash leaves no file
  // that the catalog does not know.
  Status Announce(const ShardSet& set, const std::vector<Shard>& shards) {
    {
      const MetaStore::Txn catalog = TRY(array_.meta.LockForUpdate());
      for (const Shard& shard : shards) TRY(catalog->shards.Announce(shard, set.attempt));
    }
    return array_.meta.Commit();
  }

  // Supplies the next bytes of the new blob. Calls must come in order; `offset` is used only to
  // fill the cache.
  Status Produce(uint64_t offset, MutableBytes out) {
    for (MutableBytes rest = out; !rest.empty();) {
      const Part& part = parts_[part_];
      const Range& range = part.ranges[range_];

      const size_t size = std::min(rest.size(), range.length - used_);
      TRY(ReadSource(part.blob, range.offset + used_, rest.first(size)));
      rest = rest.subspan(size);
      used_ += size;
      if (used_ < range.length) continue;
      used_ = 0;
      if (++range_ < part.ranges.size()) continue;
      range_ = 0;
      ++part_;
      reader_.reset();
    }
    if (keep_cached_) keep_cached_ = store_.Fill(id_, offset, out);
    return {};
  }

  Status ReadSource(const Blob& blob, uint64_t offset, MutableBytes out) {
    if (staged_ != nullptr) return staged_->Read(blob.id, offset, out);
    if (!reader_) reader_.emplace(array_, store_, group_.lease(), blob);
    Status read = reader_->Read(offset, out);
    source_failed_ = !read;
    return read;
  }

  // Marks the blob as cold, and takes its shards off the list of garbage. The moves of extents to a
  // new blob are recorded in the same commit. After a crash the next mount finishes them, because a
  // full pool would have no room to compact a source and a target that were both left half empty.
  Status Adopt(const ShardSet& set, const std::vector<Shard>& shards) {
    const MetaStore::Txn catalog = TRY(array_.meta.LockForUpdate());
    if (!keeps_id_) {
      TRY(catalog->blobs.Insert({.id = id_, .length = length_, .created = parts_[0].blob.created}));
    }
    // All of the blob's data was deleted meanwhile. Its shards stay listed as garbage.
    if (!TRY(catalog->blobs.Find(id_))) return {};
    TRY(catalog->blobs.Modify(id_, [&](Blob& blob) {
      blob.state = BlobState::kCold;
      blob.tail_checksum = 0;
      blob.group = group_.id();
      blob.attempt = set.attempt;
      blob.data = set.data;
      blob.parity = set.parity;
      blob.shard_version = set.version;
      blob.scrub_order = catalog->blobs.NextScrubOrder();
      blob.verified = array_.meta.Now().seconds;
    }));
    for (const Shard& shard : shards) TRY(catalog->shards.Adopt(shard, set.attempt));
    if (pinned_) TRY(pins_.AddSuccessor(*catalog, id_));
    if (keeps_id_) return catalog->blobs.ClearLosses(id_);
    for (const ExtentMove& move : Moves()) TRY(catalog->extents.BeginMove(move));
    return {};
  }

  std::vector<ExtentMove> Moves() const {
    std::vector<ExtentMove> moves;
    uint64_t start = 0;
    for (const Part& part : parts_) {
      moves.push_back({part.blob.id, id_, start, part.ranges});
      start += part.ranges.bytes();
    }
    return moves;
  }

  Status MoveExtents() {
    for (ExtentMove& move : Moves()) TRY(FinishMove(array_.meta, std::move(move)));
    if (!pinned_) return {};
    // A walk of the pinned trees that began after Adopt may have seen only the sources.
    const MetaStore::Txn catalog = TRY(array_.meta.LockForUpdate());
    return pins_.AddSuccessor(*catalog, id_);
  }

  DiskArray& array_;
  BlobStore& store_;
  PinSet& pins_;
  const LockedGroup& group_;
  const OpContext& op_;
  const StagingArea* const staged_;  // Set if the sources are on another group.
  std::vector<Part> parts_;
  uint64_t length_ = 0;
  BlobId id_{};
  bool keeps_id_ = false;
  bool pinned_ = false;
  // Where Produce has got to.
  size_t part_ = 0;
  size_t range_ = 0;
  uint64_t used_ = 0;
  std::optional<BlobReader> reader_;
  bool keep_cached_ = false;
  bool source_failed_ = false;
};

}  // namespace

Result<uint64_t> Repacker::Repack(const LockedGroup& group, std::span<const BlobId> sources,
                                  ReserveLevel deepest, const OpContext& op, uint32_t min_data) {
  for (size_t tries_left = sources.size() + kSpareRepackTries;; --tries_left) {
    Result<uint64_t> stored =
        RepackJob(array_, store_, pins_, group, op).Run(sources, deepest, min_data);
    if (!stored.Is(Code::kSourceChanged)) return stored;
    if (tries_left == 0) return Fail(Code::kCorrupt, "{}", stored.error().message);
  }
}

Result<uint64_t> Repacker::RepackStaged(const LockedGroup& group, const StagingArea& staged,
                                        std::span<const BlobId> sources, ReserveLevel deepest,
                                        const OpContext& op) {
  return RepackJob(array_, store_, pins_, group, op, &staged).Run(sources, deepest, 1);
}

}  // namespace archivefs
