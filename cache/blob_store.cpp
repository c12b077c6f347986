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
#include "cache/file_copy.h"
#include "cache/log_syncer.h"
#include "cache/occupancy.h"

namespace archivefs {
namespace {

// What the read cache leaves free on the disk, for the log and the catalog.
constexpr uint64_t kDiskMargin = 64 * kMiB;

// Unsynced files stay open. With this many, an append syncs them first.
constexpr size_t kMaxUnsyncedFiles = kMaxOpenBlobFiles * 3 / 4;

Failure NotHere(BlobId blob) {
  return Fail(Code::kNotFound, "that part of blob {} is not in the cache", Raw(blob));
}

// Leaves out what a file system sets aside past the end of a growing file.
uint64_t SpaceOf(const FileInfo& info) {
  return RoundUp(std::min(info.allocated, info.size), kCachePageSize);
}

bool MayHold(const Residence& state, Range range) {
  if (state.kind == Residence::kLogged) return range.end() <= state.tail.length;
  return state.kind == Residence::kCached && range.end() <= kMaxBlobSize;
}

// The lock order is in occupancy.h.
class FileBlobStore final : public BlobStore {
 public:
  FileBlobStore(Env& env, const Path& directory, Clock& clock, const PoolId& pool,
                uint64_t capacity)
      : env_(env),
        directory_(directory),
        pool_(pool),
        table_(env, directory, clock, capacity),
        syncer_(env, directory) {}

  Status Load(std::span<const LoggedBlob> logged, BlobId next_blob);

  Result<LogTail> Append(BlobId blob, Bytes data) override;
  void Seal(BlobId blob) override;
  Status Sync() override { return syncer_.Sync(); }
  void MarkCold(BlobId blob) override;
  Result<LogDamage> Verify(BlobId blob) override;
  void Abandon(BlobId blob) override;
  Status Read(BlobId blob, uint64_t offset, MutableBytes out, bool by_user) override;
  std::vector<Range> Missing(BlobId blob, Range range) override;
  void Remove(BlobId blob) override;
  CacheUsage usage() override { return table_.usage(); }
  bool Fill(BlobId blob, uint64_t offset, Bytes data) override;
  uint64_t Evict(BlobId blob) override;
  uint64_t EvictAll() override;
  uint64_t EvictPinned(BlobId blob) override;
  std::vector<BlobId> Cached() override { return table_.Cached(); }
  void SetPinned(std::set<BlobId> blobs) override { table_.SetPinned(std::move(blobs)); }

 private:
  using Claim = Occupancy::Claim;
  using FilePointer = std::shared_ptr<BlobFile>;

  void CutBackLogged(const LoggedBlob& blob);
  Status LoadFile(const std::string& name, BlobId next_blob);
  Result<FilePointer> CreateFile(const Claim& claim);
  Result<FilePointer> OpenFile(const Claim& claim);
  Result<Occupancy::View> ViewForReading(BlobId blob);
  Result<LogTail> TryAppend(const Claim& claim, Bytes data);
  Status ReadDamaged(BlobId blob, uint64_t offset, MutableBytes out);
  bool LeaveDiskMargin(const Claim& claim, uint64_t space);

  Env& env_;
  const Path directory_;
  const PoolId pool_;
  Occupancy table_;
  LogSyncer syncer_;
};

Status FileBlobStore::Load(std::span<const LoggedBlob> logged, BlobId next_blob) {
  TRY(env_.MakeDirectory(directory_));
  TRY(env_.SyncDirectory(directory_.has_parent_path() ? directory_.parent_path() : "."));
  for (const LoggedBlob& blob : logged) {
    if (blob.tail.length > kMaxBlobSize) {
      return Fail(Code::kCorrupt, "the catalog gives blob {} an impossible length", Raw(blob.id));
    }
    table_.Set(table_.Acquire(blob.id), {.kind = Residence::kLogged,
                                         .sealed = !blob.was_open,
                                         .tail = blob.tail,
                                         .space = BlobFootprint(blob.tail.length)});
  }
  const std::vector<std::string> names = TRY(env_.List(directory_));
  for (const std::string& name : names) TRY(LoadFile(name, next_blob));
  // The ids of uncommitted files will be used again, so no power cut may bring those files back.
  TRY(env_.SyncDirectory(directory_));
  table_.Trim();
  for (const LoggedBlob& blob : logged) {
    if (blob.was_open) CutBackLogged(blob);
  }
  return {};
}

Status FileBlobStore::LoadFile(const std::string& name, BlobId next_blob) {
  const bool partial = name.ends_with(kPartialCopySuffix);
  const std::optional<BlobId> blob = ParseBlobFileName(partial ? Path(name).stem().string() : name);
  if (!blob) return {};
  const Path path = directory_ / name;
  if (partial) return RemoveIfPresent(env_, path);
  const Claim claim = table_.Acquire(*blob);
  if (claim.state().kind == Residence::kLogged) return {};
  if (*blob >= next_blob) return RemoveIfPresent(env_, path);
  const Result<FileInfo> info = env_.Stat(path);
  table_.Set(claim, {.kind = Residence::kCached, .space = info ? SpaceOf(*info) : 0});
  if (!info) std::ignore = table_.Discard(claim);
  return {};
}

// Takes back the appends that were never committed. Reads go by the tail, so they work even if
// this does not.
void FileBlobStore::CutBackLogged(const LoggedBlob& blob) {
  const Claim claim = table_.Acquire(blob.id);
  const Status cut = [&]() -> Status {
    const FilePointer file = TRY(OpenFile(claim));
    return TRY(file->CutBack(blob.tail)) ? file->file().Sync() : Status();
  }();
  if (!cut) LogWarning("cannot trim blob {} in the log: {}", Raw(blob.id), cut.error().message);
}

Result<FileBlobStore::FilePointer> FileBlobStore::CreateFile(const Claim& claim) {
  auto file = std::make_shared<BlobFile>(
      TRY(env_.Open(table_.PathOf(claim.id()), OpenMode::kReplace)), pool_, claim.id());
  TRY(file->WriteHeader(CurrentVersions().blob_file));
  table_.KeepOpen(claim, file);
  return file;
}

// A cached blob whose file is of no use is discarded, and gives kNotFound.
Result<FileBlobStore::FilePointer> FileBlobStore::OpenFile(const Claim& claim) {
  const BlobId blob = claim.id();
  const bool logged = claim.state().kind == Residence::kLogged;
  if (!logged && claim.state().kind != Residence::kCached) return NotHere(blob);
  if (FilePointer file = table_.Peek(blob).file) return file;

  auto opened = env_.Open(table_.PathOf(blob), OpenMode::kReadWrite);
  // A disk that has turned read-only still has the data.
  if (!opened && opened.error().posix == EROFS) {
    opened = env_.Open(table_.PathOf(blob), OpenMode::kRead);
  }
  FilePointer file = opened ? std::make_shared<BlobFile>(std::move(*opened), pool_, blob) : nullptr;
  const Result<uint32_t> version = file ? file->CheckHeader() : Fail(opened.error());
  // The checksums prove whose blocks these are, so the log does without the header.
  if (version || (logged && version.Is(Code::kCorrupt))) {
    table_.KeepOpen(claim, file);
    return file;
  }
  if (!logged) {
    std::ignore = table_.Discard(claim);
    return NotHere(blob);
  }
  if (!version.Is(Code::kNotFound)) return Fail(version.error());
  return Fail(Code::kCorrupt, "the file of blob {} is missing from the log", Raw(blob));
}

Result<LogTail> FileBlobStore::Append(BlobId blob, Bytes data) {
  if (syncer_.pending() >= kMaxUnsyncedFiles) TRY(syncer_.Sync());
  const Claim claim = table_.Acquire(blob);
  if (claim.state().kind == Residence::kCached || claim.state().sealed) {
    return Fail(Code::kInvalid, "blob {} is sealed", Raw(blob));
  }
  if (claim.state().tail.length + data.size() > kMaxBlobSize) {
    return Fail(Code::kInvalid, "blob {} would grow past the largest size", Raw(blob));
  }
  // Each round that fails evicts a blob or is the last.
  while (true) {
    Result<LogTail> tail = TryAppend(claim, data);
    if (!tail.Is(Code::kNoSpace) || table_.Shed(BlobFootprint(data.size())) == 0) return tail;
  }
}

Result<LogTail> FileBlobStore::TryAppend(const Claim& claim, Bytes data) {
  const Residence before = claim.state();
  const bool is_new = before.tail.length == 0;
  const uint64_t footprint = BlobFootprint(before.tail.length + data.size());
  if (before.kind == Residence::kDiscarded) TRY(table_.Discard(claim));
  TRY(table_.GrowLog(claim, SaturatingSub(footprint, claim.state().space)));
  Result<FilePointer> file = is_new ? CreateFile(claim) : OpenFile(claim);
  Result<LogTail> tail = file ? (*file)->Append(before.tail, data) : Fail(file.error());
  if (tail) {
    if (is_new) syncer_.Forget(claim.id());  // An empty append may have left an older handle.
    syncer_.Add(claim.id(), *file, is_new);
    Residence after = claim.state();
    after.tail = *tail;
    table_.Set(claim, after);
  } else if (before.kind == Residence::kLogged) {
    if (file) {
      std::ignore = (*file)->CutBack(before.tail);
      syncer_.Add(claim.id(), *file, is_new);
    }
    table_.Set(claim, before);
  } else {
    std::ignore = table_.Discard(claim);
  }
  return tail;
}

void FileBlobStore::Seal(BlobId blob) {
  const Claim claim = table_.Acquire(blob);
  Residence state = claim.state();
  state.sealed = state.kind == Residence::kLogged;
  table_.Set(claim, state);
}

void FileBlobStore::Abandon(BlobId blob) {
  const Claim claim = table_.Acquire(blob);
  Residence state = claim.state();
  state.abandoned = state.kind == Residence::kLogged;
  table_.Set(claim, state);
}

void FileBlobStore::MarkCold(BlobId blob) {
  {
    const Claim claim = table_.Acquire(blob);
    if (claim.state().kind != Residence::kLogged) return;
    syncer_.Forget(blob);
    table_.Set(claim, {.kind = Residence::kCached, .space = claim.state().space});
  }
  table_.Trim();
}

Result<LogDamage> FileBlobStore::Verify(BlobId blob) {
  Result<LogDamage> damage;
  {
    const Claim claim = table_.Acquire(blob);
    if (claim.state().kind != Residence::kLogged) {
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
Result<Occupancy::View> FileBlobStore::ViewForReading(BlobId blob) {
  Occupancy::View view = table_.Peek(blob);
  if (view.file || !MayHold(view.state, {})) return view;
  const Claim claim = table_.Acquire(blob);
  FilePointer file = TRY(OpenFile(claim));
  return Occupancy::View{claim.state(), std::move(file)};
}

Status FileBlobStore::Read(BlobId blob, uint64_t offset, MutableBytes out, bool by_user) {
  if (out.empty()) return {};
  const Occupancy::View view = TRY(ViewForReading(blob));
  if (offset > kMaxBlobSize || !MayHold(view.state, {offset, out.size()})) return NotHere(blob);
  Status read = view.file->Read(offset, out, view.state.log_tail());
  const bool cached = view.state.kind == Residence::kCached;
  if (!read && !(cached && read.Is(Code::kNotFound))) read = ReadDamaged(blob, offset, out);
  if (read && by_user && cached) table_.NoteRead(blob);
  return read;
}

// Holds the claim, so that what looked like damage cannot be another thread's write.
Status FileBlobStore::ReadDamaged(BlobId blob, uint64_t offset, MutableBytes out) {
  const Claim claim = table_.Acquire(blob);
  if (!MayHold(claim.state(), {offset, out.size()})) return NotHere(blob);
  const FilePointer file = TRY(OpenFile(claim));
  Status read = file->Salvage(offset, out, claim.state().log_tail());
  if (claim.state().kind == Residence::kLogged) {
    if (read) syncer_.Add(blob, file, false);
    if (read.Is(Code::kNotFound)) return Fail(Code::kCorrupt, "{}", read.error().message);
    return read;
  }
  if (read) return read;
  // A crash spoils many blocks at once. Finding them all now lets one wake-up bring them all back.
  if (!read.Is(Code::kCorrupt) || !file->DropBadBlocks()) std::ignore = table_.Discard(claim);
  return NotHere(blob);
}

std::vector<Range> FileBlobStore::Missing(BlobId blob, Range range) {
  if (range.length == 0) return {};
  const Residence state = table_.Peek(blob).state;
  if (state.kind == Residence::kLogged) {
    const uint64_t from = std::max(range.offset, state.tail.length);
    if (from >= range.end()) return {};
    return {{from, range.end() - from}};
  }
  const Result<Occupancy::View> view = ViewForReading(blob);
  if (!view || !view->file) return {range};
  return view->file->Missing(range).value_or(std::vector<Range>{range});
}

void FileBlobStore::Remove(BlobId blob) {
  const Claim claim = table_.Acquire(blob);
  syncer_.Forget(blob);
  std::ignore = table_.Discard(claim);  // Eviction tries again.
}

bool FileBlobStore::LeaveDiskMargin(const Claim& claim, uint64_t space) {
  const Result<SpaceInfo> disk = env_.Space(directory_);
  if (!disk) return false;
  const uint64_t shortfall = SaturatingSub(kDiskMargin + space, disk->available);
  if (shortfall == 0) return true;
  const CacheUsage usage = table_.usage();
  const uint64_t kept = usage.pinned + (table_.pinned(claim.id()) ? 0 : claim.state().space);
  return SaturatingSub(usage.cached, kept) >= shortfall && table_.Shed(shortfall) >= shortfall;
}

bool FileBlobStore::Fill(BlobId blob, uint64_t offset, Bytes data) {
  const Range range{offset, data.size()};
  CHECK(offset % kBlockSize == 0 && range.end() <= kMaxBlobSize);
  const Claim claim = table_.Acquire(blob);
  if (data.empty() || claim.state().kind == Residence::kLogged) return true;

  Result<FilePointer> file = OpenFile(claim);
  const Result<BlobFile::FillPlan> around = file ? (*file)->PlanFill(range) : Fail(file.error());
  if (!around && !table_.Discard(claim)) return false;
  const BlobFile::FillPlan plan = around ? *around : BlobFile::PlanFirstFill(range);
  if (plan.runs.empty()) return true;
  if (!LeaveDiskMargin(claim, plan.space) || !table_.GrowCache(claim, plan.space)) return false;

  if (!around) file = CreateFile(claim);
  const auto write = [&](Range run) {
    return (*file)
        ->WriteBlocks(run.offset, data.subspan(run.offset - offset, run.length))
        .has_value();
  };
  if (file && std::all_of(plan.runs.begin(), plan.runs.end(), write)) return true;
  // Any part of that may have been written, and take space.
  const Result<FileInfo> info = env_.Stat(table_.PathOf(blob));
  if (around && info) {
    const uint64_t granted = claim.state().space;
    const uint64_t space = std::clamp(SpaceOf(*info), granted - plan.space, granted);
    table_.Set(claim, {.kind = Residence::kCached, .space = space});
  } else {
    std::ignore = table_.Discard(claim);
  }
  return false;
}

uint64_t FileBlobStore::Evict(BlobId blob) { return table_.pinned(blob) ? 0 : EvictPinned(blob); }

uint64_t FileBlobStore::EvictPinned(BlobId blob) {
  const Claim claim = table_.Acquire(blob);
  const Residence state = claim.state();
  if (state.kind == Residence::kLogged) return 0;
  return table_.Discard(claim) ? state.space : 0;
}

uint64_t FileBlobStore::EvictAll() {
  uint64_t freed = 0;
  for (const BlobId blob : table_.Cached()) freed += Evict(blob);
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
