#include "cache/changes/directory_copier.h"

#include <algorithm>
#include <tuple>
#include <utility>
#include <vector>

#include "base/crc32c.h"
#include "cache/blob_file.h"
#include "cache/file_copy.h"
#include "cache/mirrored_file.h"
#include "cache/reserve.h"

namespace archivefs {
namespace {

constexpr uint64_t kTransferChunk = 256 * kKiB;
// Users wait while this much is copied, and while this many files are synced.
constexpr ChangeTracker::Backlog kLastPassLimit{.files = 16, .bytes = 4 * kMiB};
// With the writers throttled, each pass halves what is left.
constexpr int kMaxCopyPasses = 20;
// A disk with more bad pages than this has failed as a whole.
constexpr uint64_t kMaxUnreadablePages = 4096;

}  // namespace

struct DirectoryCopier::Transfer {
  Path path;
  File& from;
  File& to;
  std::vector<std::pair<Range, uint32_t>> unsynced;  // Each with its checksum.
};

DirectoryCopier::DirectoryCopier(Membership& source, FileTracker& files, Env& env, Path target,
                                 Path ballast)
    : source_(source),
      files_(files),
      env_(env),
      target_(std::move(target)),
      ballast_(std::move(ballast)),
      buffer_(kTransferChunk) {
  files_.changes().Start();
}

Status DirectoryCopier::Include(Env& mirror, std::span<const Path> contents) {
  // The reserve comes first, so that the files cannot take its room.
  if (const Result<FileInfo> ballast = mirror.Stat(ballast_); ballast && !ballast->is_directory) {
    TRY(CopyFile(ballast_, {}, nullptr));
  }
  std::vector<Path> paths = files_.OpenPaths();
  for (const Path& path : contents) {
    const Result<FileInfo> info = mirror.Stat(path);
    if (info.Is(Code::kNotFound)) continue;
    if (!TRY(info).is_directory) {
      paths.push_back(path);
      continue;
    }
    TRY(env_.MakeDirectory(target_ / path));
    const std::vector<std::string> names = TRY(mirror.List(path));
    for (const std::string& name : names) paths.push_back(path / name);
  }
  for (const Path& path : paths) {
    if (path == ballast_) continue;
    files_.changes().NoteWrite(path, {0, mirror.Stat(path).value_or(FileInfo()).size});
  }
  return {};
}

Status DirectoryCopier::CatchUp(const CopyProgress& progress) {
  ChangeTracker& changes = files_.changes();
  Status outcome;
  uint64_t before = UINT64_MAX;
  for (int pass = 0; outcome && pass < kMaxCopyPasses; ++pass) {
    const ChangeTracker::Backlog left = changes.backlog();
    const bool is_little = left.files <= kLastPassLimit.files && left.bytes <= kLastPassLimit.bytes;
    if (std::exchange(has_begun_, true) && is_little) break;
    if (left.bytes > before / 2) changes.SetThrottle(true);
    before = left.bytes;
    total_ = done_ + left.bytes;
    outcome = CopyChanges(progress);
  }
  changes.SetThrottle(false);
  return outcome;
}

Status DirectoryCopier::Finish(const CallGate::Closure& /*closed*/) { return CopyChanges(nullptr); }

Status DirectoryCopier::CopyChanges(const CopyProgress& progress) {
  std::set<Path> directories;
  for (auto& [path, changes] : files_.changes().Take()) {
    TRY(CopyFile(path, std::move(changes), progress));
    if (path.has_parent_path()) directories.insert(target_ / path.parent_path());
  }
  for (const Path& directory : directories) TRY(env_.SyncDirectory(directory));
  return env_.SyncDirectory(target_);
}

Status DirectoryCopier::CopyFile(const Path& path, FileChanges changes,
                                 const CopyProgress& progress) {
  Result<std::unique_ptr<ReplicatedFile>> opened = OpenMirroredFile(source_, path, OpenMode::kRead);
  if (opened.Is(Code::kNotFound)) {
    return copied_.erase(path) > 0 ? env_.Remove(target_ / path) : Status();
  }
  const std::unique_ptr<File> from = TRY(std::move(opened));
  const uint64_t size = TRY(from->Size());
  if (copied_.insert(path).second) changes.cut_at = 0;
  if (path == ballast_) return Reserve::Create(env_, target_ / path, size)->Refill();

  const std::unique_ptr<File> to = TRY(env_.Open(target_ / path, OpenMode::kCreate));
  const uint64_t old_size = TRY(to->Size());
  const uint64_t kept = std::min({changes.cut_at, size, old_size});
  TRY(to->Truncate(kept));
  TRY(to->Truncate(size));
  Transfer transfer{path, *from, *to};
  for (const Range& range : changes.written) {
    const uint64_t length = SaturatingSub(std::min(range.end(), kept), range.offset);
    TRY(CopyRange(transfer, {range.offset, length}, false, progress));
  }
  TRY(CopyRange(transfer, {kept, size - kept}, true, progress));
  return SyncAndReadBack(transfer);
}

// `is_blank` says that the target has only zeros in `range`.
Status DirectoryCopier::CopyRange(Transfer& transfer, Range range, bool is_blank,
                                  const CopyProgress& progress) {
  for (uint64_t at = range.offset; at < range.end(); at += kTransferChunk) {
    const MutableBytes chunk = buffer_.span().first(std::min(kTransferChunk, range.end() - at));
    TRY(ReadSource(transfer, at, chunk));
    TRY(is_blank ? WriteSparsely(transfer.to, at, chunk) : transfer.to.Write(at, chunk));
    transfer.unsynced.emplace_back(Range{at, chunk.size()}, Crc32c(chunk));
    if (transfer.unsynced.size() * kTransferChunk >= kCopySyncInterval && is_blank) {
      TRY(SyncAndReadBack(transfer));
    }
    files_.changes().NoteCopied(chunk.size());
    done_ += chunk.size();
    if (progress) TRY(progress(done_, std::max(done_, total_)));
  }
  return {};
}

// A file that was cut short meanwhile reads as zeros here, and is put right by the next pass.
Status DirectoryCopier::ReadSource(Transfer& transfer, uint64_t offset, MutableBytes out) {
  const Result<size_t> size = transfer.from.Read(offset, out);
  if (size) {
    std::ranges::fill(out.subspan(*size), 0);
    return {};
  }
  // A few bad sectors must not keep the cache from leaving a failing disk. In a blob they become
  // zeros, which fail the block's checksum just as the sectors did.
  if (!ParseBlobFileName(transfer.path.filename().string())) return Fail(size.error());
  std::ranges::fill(out, 0);
  for (size_t at = 0; at < out.size(); at += kCachePageSize) {
    const MutableBytes page = out.subspan(at, std::min<size_t>(kCachePageSize, out.size() - at));
    if (transfer.from.Read(offset + at, page)) continue;
    if (++unreadable_pages_ > kMaxUnreadablePages) return Fail(size.error());
  }
  return {};
}

Status DirectoryCopier::SyncAndReadBack(Transfer& transfer) {
  TRY(transfer.to.Sync());
  transfer.to.Advise(File::Hint::kDone, {});  // Check the disk, not the page cache.
  for (const auto& [range, checksum] : std::exchange(transfer.unsynced, {})) {
    const MutableBytes chunk = buffer_.span().first(range.length);
    TRY(transfer.to.ReadExactly(range.offset, chunk));
    if (Crc32c(chunk) == checksum) continue;
    return Fail(Code::kCorrupt, "{} does not read back as it was written; use another disk",
                (target_ / transfer.path).string());
  }
  transfer.to.Advise(File::Hint::kDone, {});
  return {};
}

}  // namespace archivefs
