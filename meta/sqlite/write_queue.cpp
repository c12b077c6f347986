#include "meta/sqlite/write_queue.h"

#include <algorithm>
#include <array>
#include <iterator>
#include <utility>

#include "base/check.h"
#include "base/crc32c.h"
#include "meta/sqlite/files.h"
#include "meta/sqlite/frozen_file.h"
#include "meta/sqlite/pages.h"
#include "meta/sqlite/wal.h"

namespace archivefs {
namespace {

// SQLite writes a page, or a 24-byte header, at a time. Adjacent writes go out as one, up to this.
constexpr uint64_t kMaxJoinedWrite = kMiB;

Status ReadFromWalFile(File& wal, const WalPage& page, MutableBytes out) {
  return ReadSoundCopy(wal, page.offset, out,
                       [&](Bytes bytes) { return Crc32c(bytes) == page.checksum; });
}

}  // namespace

class WriteQueue::QueuedFile final : public File {
 public:
  QueuedFile(WriteQueue& queue, std::shared_ptr<Target> target)
      : queue_(queue), target_(std::move(target)) {}

  Result<size_t> Read(uint64_t offset, MutableBytes out) override {
    const MutexLock lock(queue_.mutex_);
    return queue_.ReadBefore(queue_.steps_.end(), {*target_, std::nullopt}, offset, out);
  }

  size_t copies() const override { return target_->file->copies(); }

  Result<size_t> ReadCopy(size_t copy, uint64_t offset, MutableBytes out) override {
    const MutexLock lock(queue_.mutex_);
    return queue_.ReadBefore(queue_.steps_.end(), {*target_, copy}, offset, out);
  }

  Result<uint64_t> Size() override {
    const MutexLock lock(queue_.mutex_);
    return queue_.SizeAfterSteps(*target_, TRY(target_->file->Size()));
  }

  Status Write(uint64_t offset, Bytes data) override {
    {
      const MutexLock lock(queue_.mutex_);
      queue_.AddPiece(target_, offset, std::string(AsText(data)));
      queue_.unreleased_bytes_ += data.size();
      if (queue_.unreleased_bytes_ < kMaxJoinedWrite) return {};
    }
    return queue_.FlushUnlessDeferring();
  }

  Status Sync() override { return Add(Step::kSync, 0); }
  Status Truncate(uint64_t size) override { return Add(Step::kTruncate, size); }

  Status Allocate(uint64_t /*size*/) override {
    return Fail(Code::kInvalid, "space cannot be allocated through the catalog's write queue");
  }

 private:
  Status Add(Step::Kind kind, uint64_t size) {
    {
      const MutexLock lock(queue_.mutex_);
      queue_.steps_.push_back({.kind = kind, .target = target_, .size = size});
    }
    return queue_.FlushUnlessDeferring();
  }

  WriteQueue& queue_;
  const std::shared_ptr<Target> target_;
};

void WriteQueue::Substitute(const std::string& name, std::shared_ptr<File> file) {
  substitute_ = std::make_shared<Target>(Target{std::move(file)});
  targets_[name] = substitute_;
}

Result<std::unique_ptr<File>> WriteQueue::Open(const std::string& name, OpenMode mode) {
  std::shared_ptr<Target> target = targets_[name].lock();
  if (!target) {
    std::unique_ptr<File> file = TRY(env_.Open(name, mode));
    target = std::make_shared<Target>(
        Target{std::move(file), mode != OpenMode::kCreate, name == kCatalogFile});
    targets_[name] = target;
  }
  return std::make_unique<QueuedFile>(*this, std::move(target));
}

Status WriteQueue::Remove(const std::string& name) {
  if (is_deferring()) return Fail(Code::kBusy, "{} may still have writes to come", name);
  TRY(FlushUnlessDeferring());
  targets_.erase(name);
  TRY(RemoveIfPresent(env_, name));
  return env_.SyncDirectory(".");
}

void WriteQueue::Defer() {
  const MutexLock lock(mutex_);
  is_deferring_ = true;
}

bool WriteQueue::is_deferring() const {
  const MutexLock lock(mutex_);
  return is_deferring_;
}

bool WriteQueue::StopDeferring() {
  {
    const MutexLock lock(mutex_);
    if (released_ > 0) return false;
    is_deferring_ = false;
  }
  return FlushUnlessDeferring().has_value();
}

void WriteQueue::Release() {
  const MutexLock lock(mutex_);
  released_ = steps_.size();
  unreleased_bytes_ = 0;
}

uint64_t WriteQueue::unreleased_bytes() const {
  const MutexLock lock(mutex_);
  return unreleased_bytes_;
}

Status WriteQueue::FlushUnlessDeferring() {
  if (is_deferring()) return {};
  Release();
  return Flush();
}

Status WriteQueue::Flush() {
  MutexLock lock(mutex_);
  while (outcome_ && released_ > 0) {
    // The step stays in the queue until it is done, so no read sees a file that is half changed.
    const Step& step = steps_.front();
    lock.unlock();
    Status performed = Perform(step);
    lock.lock();
    outcome_ = std::move(performed);
    if (!outcome_) break;
    Steps done;
    done.splice(done.end(), steps_, steps_.begin());
    --released_;
    lock.unlock();
    done.clear();
    lock.lock();
  }
  return outcome_;
}

void WriteQueue::CopyFromWal(uint64_t offset, WalPage page) {
  const MutexLock lock(mutex_);
  Step& step = AddPiece(targets_.at(kCatalogFile).lock(), offset, page);
  if (!step.wal) step.wal = targets_.at(kCatalogWalFile).lock();
}

void WriteQueue::ReplaceCatalog(std::unique_ptr<File> source, uint64_t size) {
  const MutexLock lock(mutex_);
  CHECK(is_deferring_ && released_ == 0);
  steps_.clear();
  steps_.push_back({.kind = Step::kReplace,
                    .target = targets_.at(kCatalogFile).lock(),
                    .size = size,
                    .wal = targets_.at(kCatalogWalFile).lock(),
                    .source = std::move(source)});
}

uint64_t WriteQueue::SizeOf(const Piece& piece) {
  const auto* bytes = std::get_if<std::string>(&piece);
  return bytes != nullptr ? bytes->size() : kPageSize;
}

WriteQueue::Step& WriteQueue::AddPiece(const std::shared_ptr<Target>& target, uint64_t offset,
                                       Piece piece) {
  const uint64_t size = SizeOf(piece);
  // A piece may take the place of one with the same range, but must not overlap one in part.
  const auto can_join = [&](const Step& step) {
    if (step.kind != Step::kWrite || step.target != target) return false;
    const auto after = step.pieces.lower_bound(offset + size);
    if (after == step.pieces.begin()) return true;
    const auto& [start, other] = *std::prev(after);
    return start + SizeOf(other) <= offset || (start == offset && SizeOf(other) == size);
  };
  if (steps_.size() == released_ || !can_join(steps_.back())) steps_.push_back({.target = target});
  steps_.back().pieces.insert_or_assign(offset, std::move(piece));
  return steps_.back();
}

uint64_t WriteQueue::SizeAfterSteps(const Target& target, uint64_t size) const {
  for (const Step& step : steps_) {
    if (step.kind == Step::kReplace && step.wal.get() == &target) size = 0;
    if (step.target.get() != &target || step.kind == Step::kSync) continue;
    if (step.kind == Step::kWrite) {
      const auto& [start, last] = *step.pieces.rbegin();
      size = std::max(size, start + SizeOf(last));
    } else {
      size = step.size;
    }
  }
  return size;
}

Result<size_t> WriteQueue::ReadBefore(Steps::const_iterator end, const Lookup& lookup,
                                      uint64_t offset, MutableBytes out) const {
  for (auto step = end; step != steps_.begin();) {
    --step;
    if (step->kind == Step::kReplace && step->wal.get() == &lookup.target) return 0;
    if (step->target.get() != &lookup.target || step->kind == Step::kSync) continue;
    if (step->kind == Step::kWrite) return ReadAfterWrite(step, lookup, offset, out);
    out = out.first(std::min<uint64_t>(out.size(), SaturatingSub(step->size, offset)));
    if (step->kind == Step::kTruncate) continue;
    File& source = *step->source;
    return lookup.copy ? source.ReadCopy(*lookup.copy, offset, out) : source.Read(offset, out);
  }
  File& file = *lookup.target.file;
  return lookup.copy ? file.ReadCopy(*lookup.copy, offset, out) : file.Read(offset, out);
}

Result<size_t> WriteQueue::ReadAfterWrite(Steps::const_iterator step, const Lookup& lookup,
                                          uint64_t offset, MutableBytes out) const {
  auto piece = step->pieces.upper_bound(offset);
  if (piece != step->pieces.begin()) {
    const auto before = std::prev(piece);
    if (before->first + SizeOf(before->second) > offset) piece = before;
  }
  for (size_t done = 0; done < out.size();) {
    const uint64_t at = offset + done;
    const MutableBytes rest = out.subspan(done);
    if (piece == step->pieces.end()) return done + TRY(ReadBefore(step, lookup, at, rest));
    if (piece->first > at) {
      const MutableBytes gap = rest.first(std::min<uint64_t>(rest.size(), piece->first - at));
      const size_t found = TRY(ReadBefore(step, lookup, at, gap));
      std::ranges::fill(gap.subspan(found), uint8_t{0});
      done += gap.size();
      continue;
    }
    std::array<uint8_t, kPageSize> page{};
    Bytes bytes = page;
    if (const auto* written = std::get_if<std::string>(&piece->second)) {
      bytes = AsBytes(*written);
    } else {
      TRY(ReadWalPage(step, std::get<WalPage>(piece->second), page));
      StampPage(piece->first, page);
    }
    bytes = bytes.subspan(at - piece->first);
    const size_t size = std::min(bytes.size(), rest.size());
    std::copy_n(bytes.begin(), size, rest.begin());
    done += size;
    ++piece;
  }
  return out.size();
}

Status WriteQueue::ReadWalPage(Steps::const_iterator step, const WalPage& page,
                               MutableBytes out) const {
  const Target& wal = *step->wal;
  const Result<size_t> size = ReadBefore(step, {wal, std::nullopt}, page.offset, out);
  if (size && *size == out.size() && Crc32c(out) == page.checksum) return {};
  return ReadFromWalFile(*wal.file, page, out);  // Another mirror may have a sound copy.
}

Status WriteQueue::Perform(const Step& step) {
  File& file = *step.target->file;
  if (step.kind == Step::kWrite) {
    SaveFrozenPages(step);
    return WritePieces(step);
  }
  if (step.kind == Step::kTruncate) return file.Truncate(step.size);
  if (step.kind == Step::kSync) return Sync(*step.target);
  TRY(Sync(*step.wal));  // This makes sure that no older frame can come back.
  return ReplaceThroughWal(*step.source, step.size, file, *step.wal->file);
}

Status WriteQueue::Sync(Target& target) {
  TRY(target.file->Sync());
  if (!target.name_is_durable) TRY(env_.SyncDirectory("."));
  target.name_is_durable = true;
  return {};
}

void WriteQueue::SaveFrozenPages(const Step& step) {
  const std::shared_ptr<FrozenFile> frozen = frozen_.lock();
  if (!frozen || !step.target->is_catalog) return;
  for (const auto& [offset, piece] : step.pieces) frozen->SavePage(offset);
}

Status WriteQueue::WritePieces(const Step& step) {
  File& file = *step.target->file;
  std::string joined;
  uint64_t start = 0;
  for (const auto& [offset, piece] : step.pieces) {
    if (offset != start + joined.size() || joined.size() >= kMaxJoinedWrite) {
      if (!joined.empty()) TRY(file.Write(start, AsBytes(joined)));
      joined.clear();
      start = offset;
    }
    if (const auto* written = std::get_if<std::string>(&piece)) {
      joined += *written;
      continue;
    }
    joined.resize(joined.size() + kPageSize);
    const MutableBytes page = AsMutableBytes(joined).last(kPageSize);
    TRY(ReadFromWalFile(*step.wal->file, std::get<WalPage>(piece), page));
    StampPage(offset, page);
  }
  return file.Write(start, AsBytes(joined));
}

}  // namespace archivefs
