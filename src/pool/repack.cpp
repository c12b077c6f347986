#include "pool/repack.h"

#include <algorithm>

#include "pool/blob_source.h"
#include "pool/disk_files.h"
#include "pool/garbage.h"
#include "pool/placing.h"

namespace archivefs {
namespace {

// A try is given up when a source is freed or turns out damaged. This many in a row is a fault.
constexpr size_t kSpareRepackTries = 3;

class Repacker {
 public:
  Repacker(Pool& pool, const Visit& visit, const Task& task)
      : pool_(pool), visit_(visit), task_(task) {}

  // kSourceChanged if the sources have changed, and a new Repacker should try.
  Result<uint64_t> Run(std::span<const BlobId> sources, Space::Dip deepest) {
    TRY(Plan(sources));
    if (length_ == 0) return 0;
    for (const Part& part : parts_) pinned_ = pinned_ || TRY(pool_.pins().Covers(part.blob));
    const Pins::Hold hold = pinned_ ? pool_.pins().HoldBlobs({id_}) : nullptr;
    std::set<DiskId> excluded;
    Result<bool> stored = false;
    // Each attempt that fails excludes a disk, so this ends.
    while (stored && !*stored) {
      stored = Attempt(deepest, excluded);
      if (stored && *stored) return length_;
      // The garbage is listed, so a later visit finishes what this cannot.
      static_cast<void>(CollectGarbage(pool_, visit_, {}));
    }
    if (!as_it_is_) pool_.store().Remove(id_);
    if (!source_failed_) return Fail(stored.error());
    if (TRY(pool_.ledger().Read()->blobs.Find(parts_[part_].blob.id))) {
      const Status recorded = cursor_->RecordLosses(task_);
      TRY(task_.Proceed());
      if (!recorded) return Fail(Code::kCorrupt, "{}", recorded.error().message);
    }
    return Fail(Code::kSourceChanged, "{}", stored.error().message);
  }

 private:
  struct Part {
    Blob blob;
    std::vector<Range> ranges;
    std::vector<Loss> losses;
  };

  // A closed blob never gains live bytes, so these ranges cover whatever extents it has later.
  Status Plan(std::span<const BlobId> sources) {
    const Ledger::Access catalog = TRY(pool_.ledger().Write());
    for (const BlobId id : sources) {
      const std::optional<Blob> blob = TRY(catalog->blobs.Find(id));
      if (!blob) continue;
      Part part{*blob, TRY(SoundLiveRanges(*catalog, id)), TRY(catalog->blobs.LossesOf(id))};
      for (const Range& range : part.ranges) length_ += range.length;
      if (!part.ranges.empty()) parts_.push_back(std::move(part));
    }
    if (length_ == 0) return {};
    as_it_is_ = parts_.size() == 1 && !parts_[0].blob.cold() && length_ == parts_[0].blob.length;
    id_ = as_it_is_ ? parts_[0].blob.id : catalog->blobs.NewId();
    return {};
  }

  Result<bool> Attempt(Space::Dip deepest, std::set<DiskId>& excluded) {
    const Placement placement = TRY(Place(pool_, visit_, id_, length_, deepest, excluded));
    const ShardSet set{pool_.shelf().pool(), BlobKind::kData,  id_,    RandomU64(),
                       placement.data,       placement.parity, length_};
    std::vector<Shard> shards;
    std::vector<ShardTarget> targets;
    for (const DiskId disk : placement.disks) {
      const auto index = static_cast<uint32_t>(shards.size());
      shards.push_back({.blob = id_, .index = index, .disk = disk, .size = ShardSpace(set)});
      targets.push_back({index, disk, ShardPath(visit_.disks().at(disk), id_, set.attempt, index)});
    }
    TRY(Announce(set, shards));

    part_ = range_ = 0;
    used_ = 0;
    cursor_.reset();
    keep_cached_ = !as_it_is_ && std::any_of(parts_.begin(), parts_.end(), [&](const Part& part) {
      return pinned_ || pool_.store().Missing(part.blob.id, part.ranges.front()).empty();
    });
    const auto source = [this](uint64_t offset, MutableBytes out) { return Produce(offset, out); };
    const auto checksums = TRY(WriteShardFiles(pool_, visit_, set, targets, source, task_));
    const size_t excluded_before = excluded.size();
    for (Shard& shard : shards) {
      shard.checksum = checksums[shard.index].value_or(0);
      if (!checksums[shard.index]) excluded.insert(shard.disk);
    }
    if (excluded.size() > excluded_before) return false;

    // The shards are durable before the catalog calls the blob cold, and that is durable before the
    // logged copy may go.
    TRY(Adopt(set, shards));
    TRY(pool_.ledger().Commit());
    if (as_it_is_) pool_.store().MarkCold(id_);
    return true;
  }

  Status Announce(const ShardSet& set, const std::vector<Shard>& shards) {
    {
      const Ledger::Access catalog = TRY(pool_.ledger().Write());
      for (const Shard& shard : shards) TRY(catalog->shards.Announce(shard, set.attempt));
    }
    return pool_.ledger().Commit();
  }

  Status Produce(uint64_t offset, MutableBytes out) {
    for (MutableBytes rest = out; !rest.empty();) {
      const Part& part = parts_[part_];
      const Range& range = part.ranges[range_];
      if (!cursor_) cursor_.emplace(pool_, visit_, part.blob);
      const size_t size = std::min(rest.size(), range.length - used_);
      Status read = cursor_->Read(range.offset + used_, rest.first(size));
      source_failed_ = !read;
      if (!read) return read;
      rest = rest.subspan(size);
      used_ += size;
      if (used_ < range.length) continue;
      used_ = 0;
      if (++range_ < part.ranges.size()) continue;
      range_ = 0;
      ++part_;
      cursor_.reset();
    }
    if (keep_cached_) keep_cached_ = pool_.store().Fill(id_, offset, out);
    return {};
  }

  Status Adopt(const ShardSet& set, const std::vector<Shard>& shards) {
    const Ledger::Access catalog = TRY(pool_.ledger().Write());
    if (!as_it_is_) {
      TRY(catalog->blobs.Insert(
          {.id = id_, .length = length_, .live = length_, .created = parts_[0].blob.created}));
    }
    if (!TRY(catalog->blobs.Find(id_))) return {};  // It has died. Its shards stay garbage.
    TRY(catalog->blobs.Modify(id_, [&](Blob& blob) {
      blob.state = BlobState::kCold;
      blob.tail_checksum = 0;
      blob.group = visit_.group();
      blob.attempt = set.attempt;
      blob.data = set.data;
      blob.parity = set.parity;
      blob.shard_version = set.version;
      blob.scrubbed = ScrubClock(pool_);
    }));
    for (const Shard& shard : shards) TRY(catalog->shards.Adopt(shard, set.attempt));
    if (pinned_) TRY(pool_.pins().Follow(*catalog, id_));
    return as_it_is_ ? catalog->blobs.ClearLosses(id_) : MoveExtents(*catalog);
  }

  Status MoveExtents(Catalog& catalog) {
    uint64_t start = 0;
    for (const Part& part : parts_) {
      for (const Loss& loss : part.losses) {
        TRY(catalog.extents.SplitAt(part.blob.id, loss.range.offset));
        TRY(catalog.extents.SplitAt(part.blob.id, loss.range.end()));
      }
      TRY(catalog.extents.Move(part.blob.id, part.ranges, id_, start));
      for (const Range& range : part.ranges) start += range.length;
    }
    return catalog.extents.Recount();
  }

  Pool& pool_;
  const Visit& visit_;
  const Task& task_;
  std::vector<Part> parts_;
  uint64_t length_ = 0;
  BlobId id_{};
  bool as_it_is_ = false;
  bool pinned_ = false;
  // Where Produce has got to.
  size_t part_ = 0;
  size_t range_ = 0;
  uint64_t used_ = 0;
  std::optional<BlobCursor> cursor_;
  bool keep_cached_ = false;
  bool source_failed_ = false;
};

}  // namespace

Result<uint64_t> Repack(Pool& pool, const Visit& visit, std::span<const BlobId> sources,
                        Space::Dip deepest, const Task& task) {
  for (size_t tries_left = sources.size() + kSpareRepackTries;; --tries_left) {
    Result<uint64_t> stored = Repacker(pool, visit, task).Run(sources, deepest);
    if (!stored.Is(Code::kSourceChanged)) return stored;
    if (tries_left == 0) return Fail(Code::kCorrupt, "{}", stored.error().message);
  }
}

int64_t ScrubClock(const Pool& pool) {
  const Timestamp now = pool.ledger().Now();
  return now.seconds * 1'000'000 + now.nanos / 1000;
}

}  // namespace archivefs
