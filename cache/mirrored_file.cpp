#include "cache/mirrored_file.h"

#include <algorithm>
#include <atomic>
#include <functional>
#include <optional>
#include <utility>
#include <vector>

#include "base/mutex.h"
#include "cache/file_copy.h"

namespace archivefs {
namespace {

class MirroredFile final : public File {
 public:
  MirroredFile(Membership& members, Path path)
      : members_(members), path_(std::move(path)), copies_(members.size()) {}

  Status Open(OpenMode mode) {
    writable_ = mode != OpenMode::kRead;
    const auto open_all = [this](Tolerate tolerate, OpenMode as) {
      return members_.ForEach(tolerate, [&](size_t member) { return OpenCopy(member, as); });
    };
    if (mode != OpenMode::kReplace) {
      // Try to open the existing copies first. Creating the file everywhere would put an empty copy
      // in a directory that lacks it, beside a full copy in another.
      Status opened = open_all(Tolerate::kNotFound, writable_ ? OpenMode::kReadWrite : mode);
      if (mode != OpenMode::kCreate || !opened.Is(Code::kNotFound)) return opened;
    }
    return open_all(Tolerate::kNoSpace, mode);
  }

  Result<size_t> Read(uint64_t offset, MutableBytes out) override {
    std::vector<std::pair<size_t, Error>> failures;
    std::optional<size_t> longest;
    for (size_t i = 0; i < copies_.size() && longest != out.size(); ++i) {
      File* const file = Usable(i);
      if (file == nullptr) continue;
      // A later copy only adds what the earlier ones are too short for.
      const size_t done = longest.value_or(0);
      const Result<size_t> got = file->Read(offset + done, out.subspan(done));
      if (got) longest = done + *got;
      if (!got) failures.emplace_back(i, got.error());
    }
    if (!longest) return failures.empty() ? NoCopyLeft() : Fail(failures.front().second);
    for (const auto& [member, error] : failures) {
      if (!members_.Drop(member, error)) return Fail(error);
    }
    return *longest;
  }

  size_t copies() const override {
    size_t count = 0;
    for (size_t i = 0; i < copies_.size(); ++i) count += members_.healthy(i) ? 1U : 0U;
    return count;
  }

  // An absent copy reads as empty. An error does not drop the directory, since the caller can
  // repair the damaged range.
  Result<size_t> ReadCopy(size_t copy, uint64_t offset, MutableBytes out) override {
    for (size_t i = 0; i < copies_.size(); ++i) {
      if (!members_.healthy(i) || copy-- > 0) continue;
      File* const file = copies_[i].file;
      return file == nullptr ? Result<size_t>(0U) : file->Read(offset, out);
    }
    return Read(offset, out);  // A member was dropped after the caller counted them.
  }

  Status Write(uint64_t offset, Bytes data) override {
    return Change([&](File& file) { return file.Write(offset, data); });
  }

  Status Truncate(uint64_t size) override {
    return Change([&](File& file) { return file.Truncate(size); });
  }

  Status Allocate(uint64_t size) override {
    return Change([&](File& file) { return file.Allocate(size); });
  }

  Status Sync() override {
    if (copies() > 1) Advise(Hint::kWriteBack, {});  // So that the disks work at the same time.
    TRY(members_.ForEach(Tolerate::kNothing, [&](size_t member) -> Status {
      TRY(Restore(member));
      return copies_[member].file.load()->Sync();
    }));
    return members_.SyncLabels();
  }

  Result<uint64_t> Size() override {
    uint64_t size = 0;
    TRY(members_.ForEach(Tolerate::kNotFound, [&](size_t member) -> Status {
      File* const file = copies_[member].file;
      if (file == nullptr) return NoCopyLeft();
      size = std::max(size, TRY(file->Size()));
      return {};
    }));
    return size;
  }

  void Advise(Hint hint, Range range) override {
    for (size_t i = 0; i < copies_.size(); ++i) {
      File* const file = Usable(i);
      if (file == nullptr) continue;
      file->Advise(hint, range);
      if (hint == Hint::kWillRead) return;
    }
  }

 private:
  using Tolerate = Membership::Tolerate;

  struct Copy {
    std::unique_ptr<File> owner;
    std::atomic<File*> file = nullptr;  // Null where the file is absent. Set at most once.
  };

  File* Usable(size_t member) const {
    return members_.healthy(member) ? copies_[member].file.load() : nullptr;
  }

  Failure NoCopyLeft() const {
    return Fail(Code::kNotFound, "no healthy cache directory has {}", path_.string());
  }

  Status OpenCopy(size_t member, OpenMode mode) {
    Copy& copy = copies_[member];
    copy.owner = TRY(members_.env().Open(members_.Resolve(member, path_), mode));
    copy.file = copy.owner.get();
    return {};
  }

  // Gives a member that lacks the file a copy of another's.
  Status Restore(size_t member) {
    if (copies_[member].file != nullptr) return {};
    const MutexLock lock(restore_mutex_);
    if (copies_[member].file != nullptr) return {};
    const OpenMode mode = writable_ ? OpenMode::kReadWrite : OpenMode::kRead;
    Status opened = OpenCopy(member, mode);  // Another handle may have restored it.
    if (!opened.Is(Code::kNotFound)) return opened;
    TRY(members_.CheckPresent(member));
    for (size_t i = 0; i < copies_.size(); ++i) {
      File* const source = Usable(i);
      if (source == nullptr) continue;
      TRY(ReplaceWithCopy(*source, members_.env(), members_.Resolve(member, path_)));
      return OpenCopy(member, mode);
    }
    return NoCopyLeft();
  }

  Status Change(const std::function<Status(File&)>& change) {
    if (!writable_) return Fail(Code::kIo, "{} is open only for reading", path_.string());
    // Restore all missing copies before changing any, so that no copy is made from a file that is
    // being changed.
    TRY(members_.ForEach(Tolerate::kNoSpace, [this](size_t member) { return Restore(member); }));
    return members_.ForEach(Tolerate::kNoSpace,
                            [&](size_t member) { return change(*copies_[member].file); });
  }

  Membership& members_;
  const Path path_;
  bool writable_ = false;
  Mutex restore_mutex_;
  std::vector<Copy> copies_;  // One for each member.
};

}  // namespace

Result<std::unique_ptr<File>> OpenMirroredFile(Membership& members, const Path& path,
                                               OpenMode mode) {
  if (members.size() == 1) return members.env().Open(members.Resolve(0, path), mode);
  auto file = std::make_unique<MirroredFile>(members, path);
  TRY(file->Open(mode));
  return file;
}

}  // namespace archivefs
