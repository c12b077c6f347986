#include "cache/blob_store.h"

#include <algorithm>
#include <cerrno>
#include <optional>
#include <string>
#include <string_view>
#include <tuple>
#include <utility>

#include "base/check.h"
#include "base/format_versions.h"
#include "base/log.h"
#include "cache/blob_file.h"
#include "cache/cache_index.h"
#include "cache/file_copy.h"
#include "cache/log_syncer.h"

namespace archivefs {
namespace {

// What the read cache leaves free on the disk, for the log and the catalog.
constexpr uint64_t kDiskMargin = 64 * kMiB;

// Files stay open until they are synced. When this many are waiting, Append syncs them first.
constexpr size_t kMaxUnsyncedFiles = kMaxOpenBlobFiles * 3 / 4;

Failure CacheMiss(BlobId blob) {
  return Fail(Code::kCacheMiss, "that part of blob {} is not in the cache", Raw(blob));
}

// Returns a file's disk space, without what a file system preallocates past the end of a file.
uint64_t SpaceOf(const FileInfo& info) {
  return RoundUp(std::min(info.allocated, info.size), kCachePageSize);
}

bool MayHold(const EntryState& state, Range range) {
  if (state.kind == EntryState::kLogged) return range.end() <= state.tail.length;
  return state.kind == EntryState::kCached && range.end() <= kMaxBlobSize;
}

// The implementation of BlobStore. It does the file I/O, and leaves accounting, eviction and the
// locking of blobs to CacheIndex.
class FileBlobStore final : public BlobStore {
 public:
  FileBlobStore(Env& env, const Path& directory, Clock& clock, const PoolId& pool,
                uint64_t capacity)
      : env_(env),
        directory_(directory),
        pool_(pool),
        index_(env, directory, clock, capacity),
        syncer_(env, directory) {}

  Status Load(std::span<const LoggedBlob> logged, BlobId next_blob);

  Result<LogTail> Append(BlobId blob, Bytes data) override;
  void Seal(BlobId blob) override;
  Status Sync() override { return syncer_.Sync(); }
  void MarkCold(BlobId blob) override;
  Result<LogDamage> Verify(BlobId blob) override;
  void Abandon(BlobId blob) override;
  Status Read(BlobId blob, uint64_t offset, MutableBytes out, bool by_user) override;
  RangeSet Missing(BlobId blob, Range range) override;
  void Remove(BlobId blob) override;
  CacheUsage usage() override { return index_.usage(); }
  void SetCapacity(uint64_t capacity) override { index_.SetCapacity(capacity); }
  bool Fill(BlobId blob, uint64_t offset, Bytes data) override;
  uint64_t Evict(BlobId blob) override;
  uint64_t EvictAll() override;
  uint64_t EvictPinned(BlobId blob) override;
  Result<uint64_t> RepairCached(BlobId blob) override;
  std::vector<BlobId> Cached() override { return index_.Cached(); }
  void SetPinned(std::set<BlobId> blobs) override { index_.SetPinned(std::move(blobs)); }

 private:
  using Claim = CacheIndex::Claim;
  using FilePointer = std::shared_ptr<BlobFile>;

  void TruncateLogged(const LoggedBlob& blob);
  Status LoadFile(const std::string& name, BlobId next_blob);
  Result<FilePointer> CreateFile(const Claim& claim);
  Result<FilePointer> OpenFile(const Claim& claim);
  Result<CacheIndex::View> ViewForReading(BlobId blob);
  Result<LogTail> TryAppend(const Claim& claim, Bytes data);
  Status ReadDamaged(BlobId blob, uint64_t offset, MutableBytes out);
  bool LeaveDiskMargin(const Claim& claim, uint64_t space);

  Env& env_;
  const Path directory_;
  const PoolId pool_;
  CacheIndex index_;
  LogSyncer syncer_;
};

Status FileBlobStore::Load(std::span<const LoggedBlob> logged, BlobId next_blob) {
  TRY(env_.MakeDirectory(directory_));
  TRY(env_.SyncDirectory(directory_.has_parent_path() ? directory_.parent_path() : "."));
  for (const LoggedBlob& blob : logged) {
    if (blob.tail.length > kMaxBlobSize) {
      return Fail(Code::kCorrupt, "the catalog gives blob {} an impossible length", Raw(blob.id));
    }
    index_.Set(index_.Acquire(blob.id), {.kind = EntryState::kLogged,
                                         .sealed = !blob.was_open,
                                         .tail = blob.tail,
                                         .space = BlobFootprint(blob.tail.length)});
  }
  const std::vector<std::string> names = TRY(env_.List(directory_));
  for (const std::string& name : names) TRY(LoadFile(name, next_blob));
  // LoadFile has removed the files of uncommitted blobs. Their ids will be used again, so a power
  // cut must not bring those files back.
  TRY(env_.SyncDirectory(directory_));
  index_.Trim();
  for (const LoggedBlob& blob : logged) {
    if (blob.was_open) TruncateLogged(blob);
  }
  return {};
}

Status FileBlobStore::LoadFile(const std::string& name, BlobId next_blob) {
  const bool partial = name.ends_with(kPartialCopySuffix);
  const std::optional<BlobId> blob = ParseBlobFileName(partial ? Path(name).stem().string() : name);
  if (!blob) return {};
  const Path path = directory_ / name;
  if (partial) return RemoveIfPresent(env_, path);
  const Claim claim = index_.Acquire(*blob);
  if (claim.state().kind == EntryState::kLogged) return {};
  if (*blob >= next_blob) return RemoveIfPresent(env_, path);
  const Result<FileInfo> info = env_.Stat(path);
  index_.Set(claim, {.kind = EntryState::kCached, .space = info ? SpaceOf(*info) : 0});
  if (!info) std::ignore = index_.Discard(claim);
  return {};
}

// Removes the appends that were never committed. Reads stop at the catalog's tail, so they work
// even if this fails.
void FileBlobStore::TruncateLogged(const LoggedBlob& blob) {
  const Claim claim = index_.Acquire(blob.id);
  const Status cut = [&]() -> Status {
    const FilePointer file = TRY(OpenFile(claim));
    return TRY(file->TruncateTo(blob.tail)) ? file->file().Sync() : Status();
  }();
  if (!cut) LogWarning("cannot trim blob {} in the log: {}", Raw(blob.id), cut.error().message);
}

Result<FileBlobStore::FilePointer> FileBlobStore::CreateFile(const Claim& claim) {
  auto file = std::make_shared<BlobFile>(
      TRY(env_.Open(index_.PathOf(claim.id()), OpenMode::kReplace)), pool_, claim.id());
  TRY(file->WriteHeader(CurrentVersions().blob_file));
  index_.KeepOpen(claim, file);
  return file;
}

// If the file of a cached blob is missing or has a bad header, it is discarded and the result is
// kCacheMiss.
Result<FileBlobStore::FilePointer> FileBlobStore::OpenFile(const Claim& claim) {
  const BlobId blob = claim.id();
  const bool logged = claim.state().kind == EntryState::kLogged;
  if (!logged && claim.state().kind != EntryState::kCached) return CacheMiss(blob);
  if (FilePointer file = index_.Peek(blob).file) return file;

  auto opened = env_.Open(index_.PathOf(blob), OpenMode::kReadWrite);
  // A disk that has turned read-only still has the data.
  if (!opened && opened.error().posix == EROFS) {
    opened = env_.Open(index_.PathOf(blob), OpenMode::kRead);
  }
  FilePointer file = opened ? std::make_shared<BlobFile>(std::move(*opened), pool_, blob) : nullptr;
  const Result<uint32_t> version = file ? file->CheckHeader() : Fail(opened.error());
  // Block checksums cover the pool and blob ids, so a logged blob can be read safely even with a
  // damaged header.
  if (version || (logged && version.Is(Code::kCorrupt))) {
    index_.KeepOpen(claim, file);
    return file;
  }
  if (!logged) {
    std::ignore = index_.Discard(claim);
    return CacheMiss(blob);
  }
  if (!version.Is(Code::kNotFound)) return Fail(version.error());
  return Fail(Code::kCorrupt, "the file of blob {} is missing from the log", Raw(blob));
}

Result<LogTail> FileBlobStore::Append(BlobId blob, Bytes data) {
  if (syncer_.pending() >= kMaxUnsyncedFiles) TRY(syncer_.Sync());
  const Claim claim = index_.Acquire(blob);
  if (claim.state().kind == EntryState::kCached || claim.state().sealed) {
    return Fail(Code::kInvalid, "blob {} is sealed", Raw(blob));
  }
  if (claim.state().tail.length + data.size() > kMaxBlobSize) {
    return Fail(Code::kInvalid, "blob {} would grow past the largest size", Raw(blob));
  }
  // If the disk is full, evict and try again, until nothing is left to evict.
  while (true) {
    Result<LogTail> tail = TryAppend(claim, data);
    if (!tail.Is(Code::kNoSpace) || index_.EvictBytes(BlobFootprint(data.size())) == 0) return tail;
  }
}

Result<LogTail> FileBlobStore::TryAppend(const Claim& claim, Bytes data) {
  const EntryState before = claim.state();
  const bool is_new = before.tail.length == 0;
  const uint64_t footprint = BlobFootprint(before.tail.length + data.size());
  if (before.kind == EntryState::kDiscarded) TRY(index_.Discard(claim));
  TRY(index_.GrowLog(claim, SaturatingSub(footprint, claim.state().space)));
  Result<FilePointer> file = is_new ? CreateFile(claim) : OpenFile(claim);
  Result<LogTail> tail = file ? (*file)->Append(before.tail, data) : Fail(file.error());
  if (tail) {
    if (is_new) syncer_.Forget(claim.id());  // An empty append may have left an older handle.
    syncer_.Add(claim.id(), *file, is_new);
    EntryState after = claim.state();
    after.tail = *tail;
    index_.Set(claim, after);
  } else if (before.kind == EntryState::kLogged) {
    if (file) {
      std::ignore = (*file)->TruncateTo(before.tail);
      syncer_.Add(claim.id(), *file, is_new);
    }
    index_.Set(claim, before);
  } else {
    std::ignore = index_.Discard(claim);
  }
  return tail;
}

void FileBlobStore::Seal(BlobId blob) {
  const Claim claim = index_.Acquire(blob);
  EntryState state = claim.state();
  state.sealed = state.kind == EntryState::kLogged;
  index_.Set(claim, state);
}

void FileBlobStore::Abandon(BlobId blob) {
  const Claim claim = index_.Acquire(blob);
  EntryState state = claim.state();
  state.abandoned = state.kind == EntryState::kLogged;
  index_.Set(claim, state);
}

void FileBlobStore::MarkCold(BlobId blob) {
  {
    const Claim claim = index_.Acquire(blob);
    if (claim.state().kind != EntryState::kLogged) return;
    syncer_.Forget(blob);
    index_.Set(claim, {.kind = EntryState::kCached, .space = claim.state().space});
  }
  index_.Trim();
}

Result<LogDamage> FileBlobStore::Verify(BlobId blob) {
  Result<LogDamage> damage;
  {
    const Claim claim = index_.Acquire(blob);
    if (claim.state().kind != EntryState::kLogged) {
      return Fail(Code::kNotFound, "blob {} is not in the log", Raw(blob));
    }
    const LogTail tail = claim.state().tail;
    if (tail.length == 0) return damage;
    const Result<FilePointer> file = OpenFile(claim);
    if (file.Is(Code::kCorrupt)) return LogDamage{.lost = {{0, tail.length}}};
    if (!file) return Fail(file.error());
    damage = (*file)->Verify(tail);
    if (!damage || damage->repaired_blocks == 0) return damage;
    syncer_.Add(blob, *file, false);
  }
  const Status synced = syncer_.Sync();
  if (!synced && damage->lost.empty()) return Fail(synced.error());
  return damage;
}

// The file is null unless the blob is logged or cached.
Result<CacheIndex::View> FileBlobStore::ViewForReading(BlobId blob) {
  CacheIndex::View view = index_.Peek(blob);
  if (view.file || !MayHold(view.state, {})) return view;
  const Claim claim = index_.Acquire(blob);
  FilePointer file = TRY(OpenFile(claim));
  return CacheIndex::View{claim.state(), std::move(file)};
}

Status FileBlobStore::Read(BlobId blob, uint64_t offset, MutableBytes out, bool by_user) {
  if (out.empty()) return {};
  const CacheIndex::View view = TRY(ViewForReading(blob));
  if (offset > kMaxBlobSize || !MayHold(view.state, {offset, out.size()})) return CacheMiss(blob);
  Status read = view.file->Read(offset, out, view.state.log_tail());
  const bool cached = view.state.kind == EntryState::kCached;
  if (!read && !(cached && read.Is(Code::kCacheMiss))) read = ReadDamaged(blob, offset, out);
  if (read && by_user && cached) index_.NoteRead(blob);
  return read;
}

// Retries a failed read with the blob claimed, which rules out that the failure came from another
// thread's write in progress.
Status FileBlobStore::ReadDamaged(BlobId blob, uint64_t offset, MutableBytes out) {
  const Claim claim = index_.Acquire(blob);
  if (!MayHold(claim.state(), {offset, out.size()})) return CacheMiss(blob);
  const FilePointer file = TRY(OpenFile(claim));
  Status read = file->ReadAndRepair(offset, out, claim.state().log_tail());
  if (claim.state().kind == EntryState::kLogged) {
    if (read) syncer_.Add(blob, file, false);
    if (read.Is(Code::kNotFound)) return Fail(Code::kCorrupt, "{}", read.error().message);
    return read;
  }
  if (read) return read;
  // The read cache is never synced, so a crash can damage many blocks at once. Dropping them all
  // now lets a single wake-up of the disks recall them all.
  if (!read.Is(Code::kCorrupt) || !file->DropBadBlocks()) std::ignore = index_.Discard(claim);
  return CacheMiss(blob);
}

RangeSet FileBlobStore::Missing(BlobId blob, Range range) {
  if (range.length == 0) return {};
  const EntryState state = index_.Peek(blob).state;
  if (state.kind == EntryState::kLogged) {
    const uint64_t from = std::max(range.offset, state.tail.length);
    if (from >= range.end()) return {};
    return {{from, range.end() - from}};
  }
  const Result<CacheIndex::View> view = ViewForReading(blob);
  if (!view || !view->file) return {range};
  return view->file->Missing(range).value_or(RangeSet{range});
}

void FileBlobStore::Remove(BlobId blob) {
  const Claim claim = index_.Acquire(blob);
  syncer_.Forget(blob);
  std::ignore = index_.Discard(claim);  // If the removal fails, eviction retries it later.
}

bool FileBlobStore::LeaveDiskMargin(const Claim& claim, uint64_t space) {
  const Result<SpaceInfo> disk = env_.Space(directory_);
  if (!disk) return false;
  const uint64_t shortfall = SaturatingSub(kDiskMargin + space, disk->available);
  if (shortfall == 0) return true;
  const CacheUsage usage = index_.usage();
  const uint64_t kept = usage.pinned + (index_.pinned(claim.id()) ? 0 : claim.state().space);
  return SaturatingSub(usage.cached, kept) >= shortfall &&
         index_.EvictBytes(shortfall) >= shortfall;
}

bool FileBlobStore::Fill(BlobId blob, uint64_t offset, Bytes data) {
  const Range range{offset, data.size()};
  CHECK(offset % kBlockSize == 0 && range.end() <= kMaxBlobSize);
  const Claim claim = index_.Acquire(blob);
  if (data.empty() || claim.state().kind == EntryState::kLogged) return true;

  Result<FilePointer> file = OpenFile(claim);
  const Result<BlobFile::FillPlan> around = file ? (*file)->PlanFill(range) : Fail(file.error());
  if (!around && !index_.Discard(claim)) return false;
  const BlobFile::FillPlan plan = around ? *around : BlobFile::PlanFirstFill(range);
  if (plan.runs.empty()) return true;
  if (!LeaveDiskMargin(claim, plan.space) || !index_.GrowCache(claim, plan.space)) return false;

  if (!around) file = CreateFile(claim);
  const auto write = [&](Range run) {
    return (*file)
        ->WriteBlocks(run.offset, data.subspan(run.offset - offset, run.length))
        .has_value();
  };
  if (file && std::all_of(plan.runs.begin(), plan.runs.end(), write)) return true;
  // The failed write may have taken any part of the space that was planned for it.
  const Result<FileInfo> info = env_.Stat(index_.PathOf(blob));
  if (around && info) {
    const uint64_t granted = claim.state().space;
    const uint64_t space = std::clamp(SpaceOf(*info), granted - plan.space, granted);
    index_.Set(claim, {.kind = EntryState::kCached, .space = space});
  } else {
    std::ignore = index_.Discard(claim);
  }
  return false;
}

uint64_t FileBlobStore::Evict(BlobId blob) { return index_.pinned(blob) ? 0 : EvictPinned(blob); }

uint64_t FileBlobStore::EvictPinned(BlobId blob) {
  const Claim claim = index_.Acquire(blob);
  const EntryState state = claim.state();
  if (state.kind == EntryState::kLogged) return 0;
  return index_.Discard(claim) ? state.space : 0;
}

Result<uint64_t> FileBlobStore::RepairCached(BlobId blob) {
  const Claim claim = index_.Acquire(blob);
  if (claim.state().kind != EntryState::kCached) return 0U;
  const Result<FilePointer> file = OpenFile(claim);
  return file ? (*file)->RepairCached() : 0U;  // A file that cannot be opened has been discarded.
}

uint64_t FileBlobStore::EvictAll() {
  uint64_t freed = 0;
  for (const BlobId blob : index_.Cached()) freed += Evict(blob);
  return freed;
}

}  // namespace

Result<std::unique_ptr<BlobStore>> BlobStore::Open(Env& env, const Path& directory, Clock& clock,
                                                   const PoolId& pool, uint64_t capacity,
                                                   std::span<const LoggedBlob> logged,
                                                   BlobId next_blob) {
  auto store = std::make_unique<FileBlobStore>(env, directory, clock, pool, capacity);
  TRY(store->Load(logged, next_blob));
  return store;
}

}  // namespace archivefs
