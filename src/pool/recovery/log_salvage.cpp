#include "pool/recovery/log_salvage.h"

#include <algorithm>
#include <memory>
#include <optional>

#include "cache/blob_file.h"
#include "cache/file_copy.h"
#include "pool/ondisk/cache_directories.h"
#include "pool/txn/blob_ranges.h"

namespace archivefs {
namespace {

Path BlobPathIn(const ScannedCache& cache, BlobId id) {
  return cache.path / kBlobDirectory / BlobFileName(id);
}

Result<std::vector<BlobId>> BlobFilesIn(Env& env, const ScannedCache& cache) {
  const Result<std::vector<std::string>> names = env.List(cache.path / kBlobDirectory);
  std::vector<BlobId> ids;
  if (names.Is(Code::kNotFound)) return ids;
  for (const std::string& name : TRY(names)) {
    if (const std::optional<BlobId> id = ParseBlobFileName(name)) ids.push_back(*id);
  }
  return ids;
}

}  // namespace

Status LogSalvage::Examine(std::span<const ScannedCache> caches, const ScannedCache* trusted,
                           const OpContext& op) {
  for (const ScannedCache& cache : caches) {
    for (const BlobId id : TRY(BlobFilesIn(env_, cache))) {
      if (Raw(id) < INT64_MAX / 2) next_blob_ = std::max(next_blob_, Raw(id) + 1);
    }
  }
  uint64_t done = 0;
  for (const Blob& blob : TRY(catalog_.blobs.Logged())) {
    TRY(op.CheckCancelled());
    op.ReportProgress("checking the log", std::exchange(done, done + blob.live),
                      catalog_.blobs.logged_bytes());
    Finding best{.blob = blob, .lost = {{0, blob.length}}};
    if (trusted != nullptr) best = ExamineFile(*trusted, blob, true);
    for (const ScannedCache& cache : caches) {
      if (&cache == trusted || best.lost.empty()) continue;
      Finding found = ExamineFile(cache, blob, false);
      if (found.lost.bytes() < best.lost.bytes()) best = std::move(found);
    }
    findings_[blob.id] = std::move(best);
  }
  return {};
}

LogSalvage::Finding LogSalvage::ExamineFile(const ScannedCache& cache, const Blob& blob,
                                            bool trusted) {
  Finding useless{.blob = blob, .lost = {{0, blob.length}}};
  Result<std::unique_ptr<File>> opened = env_.Open(BlobPathIn(cache, blob.id), OpenMode::kRead);
  if (!opened || blob.length > kMaxBlobSize) return useless;
  Finding finding{.blob = blob, .holder = &cache};
  BlobFile file(std::move(*opened), pool_, blob.id);
  const Buffer buffer(kBlockSize);
  for (uint64_t offset = 0; offset < blob.length; offset += kBlockSize) {
    const MutableBytes block = buffer.span().first(std::min(kBlockSize, blob.length - offset));
    if (file.Read(offset, block, LogTail{blob.length, blob.tail_checksum})) continue;
    finding.lost.Add({offset, block.size()});
  }
  const bool tail_matches = finding.lost.empty() || finding.lost.back().end() < blob.length;
  return tail_matches || trusted ? finding : useless;
}

Status LogSalvage::RecordLosses() {
  for (const auto& [id, finding] : findings_) {
    TRY(catalog_.blobs.ClearLosses(id));
    if (finding.lost.bytes() == 0) continue;
    TRY(catalog_.blobs.Modify(id, [](Blob& blob) { blob.state = BlobState::kSealed; }));
    for (const Range& range : finding.lost) TRY(catalog_.blobs.AddLoss({id, range}));
  }
  return {};
}

Status LogSalvage::Gather(const ScannedCache& primary, SetAside& aside) {
  TRY(env_.MakeDirectory(primary.path / kBlobDirectory));
  TRY(env_.SyncDirectory(primary.path));
  for (const auto& [id, finding] : findings_) {
    if (finding.holder == nullptr || finding.holder == &primary) continue;
    const Path path = BlobPathIn(primary, id);
    if (env_.Stat(path)) {
      TRY(aside.Move(path));
      TRY(aside.Sync());
    }
    const auto source = TRY(env_.Open(BlobPathIn(*finding.holder, id), OpenMode::kRead));
    TRY(ReplaceWithCopy(*source, env_, path));
  }
  return {};
}

Status LogSalvage::Clear(const ScannedCache& cache, bool is_primary, SetAside& aside) {
  const std::vector<BlobId> ids = TRY(BlobFilesIn(env_, cache));
  for (const BlobId id : ids) {
    const Path path = BlobPathIn(cache, id);
    const auto found = findings_.find(id);
    if (found == findings_.end() || found->second.holder == nullptr) {
      const bool is_spare = found == findings_.end() && TRY(IsCopyOfColdData(cache, id));
      TRY(is_spare ? env_.Remove(path) : aside.Move(path));
      continue;
    }
    // Bytes past the end that the catalog knows were appended later. A mount would cut them off, so
    // such a file is set aside.
    const Finding& finding = found->second;
    const bool has_more = TRY(env_.Stat(path)).size > kBlobDataOffset + finding.blob.length;
    if (is_primary) {
      if (has_more) TRY(aside.Copy(path));
    } else {
      TRY(has_more || !finding.lost.empty() ? aside.Move(path) : env_.Remove(path));
    }
  }
  TRY(aside.Sync());
  return ids.empty() ? Status() : env_.SyncDirectory(cache.path / kBlobDirectory);
}

// The directory's own catalog is asked first, because the chosen catalog may use the same id for a
// different blob.
Result<bool> LogSalvage::IsCopyOfColdData(const ScannedCache& cache, BlobId id) {
  std::optional<Blob> blob = cache.catalog ? TRY(cache.catalog->blobs.Find(id)) : std::nullopt;
  if (!blob) blob = TRY(catalog_.blobs.Find(id));
  return blob && blob->cold();
}

}  // namespace archivefs
