#include "pool/scrub/verify.h"

#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <functional>
#include <optional>

#include "base/text.h"
#include "pool/txn/tree_walk.h"

namespace archivefs {
namespace {

// Files move to other blobs when they are written, destaged, compacted or salvaged. Each round
// verifies the blobs that the one before did not know.
constexpr int kMaxVerifyRounds = 3;

// Calls `visit` with each regular file at or below the target, and with its path.
Status ForEachPath(MetaStore& meta, const VerifyTarget& target, const OpContext& op,
                   const std::function<Status(InodeId, const std::string&)>& visit) {
  std::string path = target.path;
  std::vector<size_t> directory_ends;  // The length of the path of each open directory.
  TreeWalker walker(meta);
  for (Inode inode = TRY(meta.Lock()->inodes.Get(target.inode));;) {
    TRY(op.CheckCancelled());
    if (S_ISREG(inode.mode)) TRY(visit(inode.id, path));
    if (S_ISDIR(inode.mode)) {
      if (!path.ends_with('/')) path += '/';
      directory_ends.push_back(path.size());
      walker.Enter(inode.id);
    }
    const std::optional<DirectoryEntry> next = TRY(walker.Next());
    if (!next) return {};
    directory_ends.resize(walker.depth());
    path.resize(directory_ends.back());
    path += Printable(next->name);
    inode = next->inode;
  }
}

class FileVerifier {
 public:
  FileVerifier(DiskArray& array, Writer& writer, BlobChecker& checker,
               std::span<const VerifyTarget> targets, const OpContext& op)
      : array_(array), writer_(writer), checker_(checker), targets_(targets), op_(op) {}

  Result<VerifyReport> Run() {
    for (int round = 1;; ++round) {
      TRY(JudgeFiles());
      if (unchecked_.empty() || round > kMaxVerifyRounds) break;
      TRY(CheckBlobs());
    }
    if (!unchecked_.empty()) {
      checker_.Note("some files kept changing, and were not verified in full; try again later");
    }
    return std::move(report_);
  }

 private:
  // Makes the report from the verdicts so far, and finds the blobs that have none.
  Status JudgeFiles() {
    report_ = {};
    listed_bytes_ = {};
    unchecked_.clear();
    last_blob_.reset();
    absent_ = AbsentDisks(*array_.meta.Lock());
    for (const VerifyTarget& target : targets_) {
      TRY(ForEachPath(array_.meta, target, op_, std::bind_front(&FileVerifier::JudgeFile, this)));
    }
    return {};
  }

  Status JudgeFile(InodeId inode, const std::string& path) {
    VerifiedFile file{path};
    TRY(ForEachExtent(array_.meta, inode, kWholeFile,
                      [&](const Extent& extent) { return JudgeExtent(extent, file); }));
    ++report_.verdicts[file.verdict];
    size_t& listed = listed_bytes_.at(file.verdict == Verdict::kOk ? 0 : 1);
    listed += sizeof(file) + path.size();
    if (listed > VerifyReport::kMaxListBytes) {
      report_.more_files = true;
    } else {
      report_.files.push_back(std::move(file));
    }
    return {};
  }

  Status JudgeExtent(const Extent& extent, VerifiedFile& file) {
    if (!last_blob_ || last_blob_->id != extent.blob) {
      const MetaStore::ReadTxn catalog = array_.meta.Lock();
      last_blob_ = TRY(catalog->blobs.Find(extent.blob));
      last_blobs_losses_ = TRY(LostRanges(*catalog, extent.blob, absent_));
    }
    const auto known = verdicts_.find(extent.blob);
    if (known == verdicts_.end()) unchecked_.insert(extent.blob);
    const uint64_t lost = last_blobs_losses_.BytesWithin(extent.in_blob());
    file.bytes += extent.length;
    file.lost_bytes += lost;
    if (last_blob_ && !last_blob_->cold()) file.logged_bytes += extent.length;
    file.verdict =
        std::max(file.verdict, known == verdicts_.end() ? Verdict::kUnverified : known->second);
    if (lost > 0) file.verdict = Verdict::kLost;
    return {};
  }

  Status CheckBlobs() {
    std::vector<Blob> logged;
    std::map<GroupId, std::vector<Blob>> cold;
    for (const BlobId id : unchecked_) {
      const std::optional<Blob> blob = TRY(array_.meta.Lock()->blobs.Find(id));
      if (!blob) continue;
      (blob->cold() ? cold[blob->group] : logged).push_back(*blob);
      if (blob->cold()) total_ += blob->length;
    }
    if (!logged.empty()) {
      TRY(writer_.SealAll());
      TRY(array_.meta.Commit());
    }
    for (const Blob& blob : logged) {
      const std::optional<Verdict> verdict = TRY(checker_.CheckLogged(blob));
      if (verdict) verdicts_[blob.id] = *verdict;
    }
    for (const auto& [group, blobs] : cold) {
      size_t next = 0;
      TRY(checker_.NoteErrorAndContinue(CheckGroup(group, blobs, next)));
      for (; next < blobs.size(); ++next) {
        verdicts_[blobs[next].id] = Verdict::kUnverified;
        checker_.report().unread_bytes += blobs[next].length;
      }
    }
    return {};
  }

  // Keeps `next` at the index of the first blob that has not been dealt with.
  Status CheckGroup(GroupId id, const std::vector<Blob>& blobs, size_t& next) {
    GroupWork work(array_, id, op_);
    work.RequireDiskCheck();
    return work.Run([&](const LockedGroup& group) -> Result<GroupWork::Step> {
      if (next == blobs.size()) {
        checker_.CheckLabels(group.lease());
        return GroupWork::Step::kDone;
      }
      const Blob& blob = blobs[next];
      op_.ReportProgress("verifying", done_, total_);
      const uint64_t repaired = checker_.report().repaired;
      const std::optional<Verdict> verdict =
          TRY(checker_.CheckCold(group, blob.id, blob.length, work));
      if (verdict) verdicts_[blob.id] = *verdict;
      done_ += blob.length;
      ++next;
      return checker_.report().repaired > repaired ? GroupWork::Step::kChanged
                                                   : GroupWork::Step::kUnchanged;
    });
  }

  DiskArray& array_;
  Writer& writer_;
  BlobChecker& checker_;
  const std::span<const VerifyTarget> targets_;
  const OpContext& op_;
  std::map<BlobId, Verdict> verdicts_;
  uint64_t total_ = 0;
  uint64_t done_ = 0;

  // JudgeFiles sets the rest anew in each round.
  VerifyReport report_;
  std::array<size_t, 2> listed_bytes_{};  // For the sound files, and for the others.
  std::set<BlobId> unchecked_;
  DiskSet absent_;
  std::optional<Blob> last_blob_;  // The next extent is usually in the same blob as the last.
  RangeSet last_blobs_losses_;
};

}  // namespace

Result<VerifyReport> VerifyFiles(DiskArray& array, BlobStore& store, Writer& writer,
                                 BlobRepairer& repairer, std::span<const VerifyTarget> targets,
                                 const OpContext& op) {
  BlobChecker checker(array, store, repairer, op);
  VerifyReport report;
  const auto verify = [&]() -> Status {
    report = TRY(FileVerifier(array, writer, checker, targets, op).Run());
    return {};
  };
  TRY(checker.RunAndRecord(ScrubKind::kVerify, verify));
  report.totals = std::move(checker.report());
  return report;
}

}  // namespace archivefs
