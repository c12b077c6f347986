#include "cache/tracking/file_tracker.h"

#include <utility>

namespace archivefs {

class FileTracker::TrackedFile final : public File {
 public:
  TrackedFile(FileTracker& tracker, std::list<OpenFile>::iterator entry)
      : tracker_(tracker), entry_(entry), file_(*entry->file) {}

  ~TrackedFile() override {
    const CallGate::Entry call(tracker_.gate_);
    std::list<OpenFile> closing;  // Closing may wait for a device, so it happens without the lock.
    const MutexLock lock(tracker_.mutex_);
    closing.splice(closing.end(), tracker_.open_, entry_);
  }

  Status Write(uint64_t offset, Bytes data) override {
    const Part part{offset, data};
    return WriteParts({&part, 1});
  }

  Status WriteParts(std::span<const Part> parts) override {
    tracker_.changes_.AwaitTurn();
    const CallGate::Entry call(tracker_.gate_);
    Status written = file_.WriteParts(parts);
    for (const Part& part : parts) {
      Note(&ChangeTracker::NoteWrite, Range{part.offset, part.data.size()});
    }
    return written;
  }

  Status Truncate(uint64_t size) override {
    const CallGate::Entry call(tracker_.gate_);
    Status truncated = file_.Truncate(size);
    Note(&ChangeTracker::NoteCut, size);
    return truncated;
  }

  Status Allocate(uint64_t size) override {
    const CallGate::Entry call(tracker_.gate_);
    Status allocated = file_.Allocate(size);
    Note(&ChangeTracker::NoteWrite, Range{});
    return allocated;
  }

  Result<size_t> Read(uint64_t offset, MutableBytes out) override {
    const CallGate::Entry call(tracker_.gate_);
    return file_.Read(offset, out);
  }

  Result<size_t> ReadCopy(size_t copy, uint64_t offset, MutableBytes out) override {
    const CallGate::Entry call(tracker_.gate_);
    return file_.ReadCopy(copy, offset, out);
  }

  size_t copies() const override {
    const CallGate::Entry call(tracker_.gate_);
    return file_.copies();
  }

  Status Sync() override {
    const CallGate::Entry call(tracker_.gate_);
    return file_.Sync();
  }

  Result<uint64_t> Size() override {
    const CallGate::Entry call(tracker_.gate_);
    return file_.Size();
  }

  void Advise(Hint hint, Range range) override {
    const CallGate::Entry call(tracker_.gate_);
    file_.Advise(hint, range);
  }

 private:
  template <typename Where>
  void Note(void (ChangeTracker::*note)(const Path&, Where), Where where) {
    if (!tracker_.changes_.is_tracking()) return;
    const MutexLock lock(tracker_.mutex_);
    if (const std::optional<Path>& name = entry_->name) (tracker_.changes_.*note)(*name, where);
  }

  FileTracker& tracker_;
  const std::list<OpenFile>::iterator entry_;
  File& file_;
};

std::unique_ptr<File> FileTracker::Track(std::unique_ptr<ReplicatedFile> file, const Path& path) {
  const MutexLock lock(mutex_);
  return std::make_unique<TrackedFile>(*this, open_.insert(open_.end(), {std::move(file), path}));
}

void FileTracker::NoteRemoved(const Path& path) {
  const MutexLock lock(mutex_);
  for (OpenFile& each : open_) {
    if (each.name && each.name->native() == path.native()) each.name.reset();
  }
}

void FileTracker::NoteRenamed(const Path& from, const Path& to) {
  NoteRemoved(to);
  const MutexLock lock(mutex_);
  for (OpenFile& each : open_) {
    if (each.name && each.name->native() == from.native()) each.name = to;
  }
}

std::vector<Path> FileTracker::OpenPaths() const {
  const MutexLock lock(mutex_);
  std::vector<Path> paths;
  for (const OpenFile& each : open_) {
    if (each.name) paths.push_back(*each.name);
  }
  return paths;
}

Status FileTracker::FollowDirectories(const CallGate::Closure& /*closed*/) {
  // No file is opened, renamed or closed while the gate is closed, so the lock can be let go.
  std::vector<const OpenFile*> files;
  {
    const MutexLock lock(mutex_);
    files.reserve(open_.size());
    for (const OpenFile& each : open_) files.push_back(&each);
  }
  Status outcome;
  for (const OpenFile* each : files) {
    const Status followed = each->file->FollowDirectories(each->name);
    if (outcome) outcome = followed;
  }
  return outcome;
}

}  // namespace archivefs
