#include "cache/mirrored_file.h"

#include <algorithm>
#include <atomic>
#include <functional>
#include <optional>
#include <type_traits>
#include <utility>
#include <vector>

#include "base/mutex.h"
#include "cache/file_copy.h"

namespace archivefs {
namespace {

// Holds one member's copy of a file. The calls on that copy share it, so an abandoned call keeps
// only its own copy open.
using CopyHolder = std::shared_ptr<std::unique_ptr<File>>;

// The parts of a write, in memory that an abandoned call can keep.
class OwnedParts {
 public:
  explicit OwnedParts(std::span<const File::Part> parts) {
    size_t size = 0;
    for (const File::Part& part : parts) size += part.data.size();
    buffer_ = Buffer(size);
    MutableBytes rest = buffer_.span();
    for (const File::Part& part : parts) {
      std::copy_n(part.data.data(), part.data.size(), rest.data());
      parts_.push_back({part.offset, rest.first(part.data.size())});
      rest = rest.subspan(part.data.size());
    }
  }

  std::span<const File::Part> parts() const { return parts_; }
  size_t bytes() const { return buffer_.size(); }

 private:
  Buffer buffer_;
  std::vector<File::Part> parts_;
};

// What a read of one copy gave.
struct CopyBytes {
  Buffer buffer;
  size_t size = 0;
};

class MirroredFile final : public ReplicatedFile {
 public:
  MirroredFile(Membership& members, Path path)
      : members_(members), path_(std::move(path)), copies_(members.size()) {}

  ~MirroredFile() override {
    std::vector<std::shared_ptr<void>> holders(copies_.size());
    for (size_t i = 0; i < copies_.size(); ++i) {
      // In a dropped member, an abandoned call may have opened the file.
      Copy& copy = copies_[i];
      if (copy.file != nullptr || members_.is_dropped(i)) holders[i] = std::move(copy.holder);
    }
    members_.Dispose(std::move(holders));
  }

  Status Open(OpenMode mode) {
    writable_ = mode != OpenMode::kRead;
    if (mode == existing_mode() || (mode == OpenMode::kCreate && !members_.sole())) {
      // Try to open the existing copies first. Creating the file everywhere would put an empty copy
      // in a directory that lacks it, beside a full copy in another.
      Status opened = OpenMissing(Tolerate::kNotFound, existing_mode());
      if (mode != OpenMode::kCreate || !opened.Is(Code::kNotFound)) return opened;
    }
    return OpenMissing(Tolerate::kNoSpace, mode);
  }

  Status FollowDirectories(const std::optional<Path>& name) override {
    std::vector<Copy> kept(members_.size());
    std::vector<std::shared_ptr<void>> closing(copies_.size());
    for (size_t i = 0; i < copies_.size(); ++i) {
      if (members_.healthy(i)) {
        kept[i].holder = std::move(copies_[i].holder);
        kept[i].file = copies_[i].file.load();
      } else {
        closing[i] = std::move(copies_[i].holder);
      }
    }
    copies_.swap(kept);
    members_.Dispose(std::move(closing));
    is_removed_ = !name;
    path_ = name.value_or(path_);
    if (!IsMissingAnywhere()) return {};
    const Status opened = OpenMissing(Tolerate::kNotFound, existing_mode());
    return opened.Is(Code::kNotFound) ? Status() : opened;
  }

  Result<size_t> Read(uint64_t offset, MutableBytes out) override {
    if (File* const file = SoleCopy()) return file->Read(offset, out);
    const size_t first = members_.reader();
    File* const file = copies_[first].file;
    if (file != nullptr && file->ReadIfCached(offset, out)) return out.size();

    Reads reads(copies_.size());
    const Replies replies = members_.AskInTurn(first, ReadCalls(offset, out.size(), reads),
                                               [&](size_t member, const Status& reply) {
                                                 return reply && reads[member]->size == out.size();
                                               });
    std::optional<size_t> longest;
    std::vector<std::pair<size_t, Error>> failures;
    for (size_t turn = 0; turn < copies_.size(); ++turn) {
      const size_t member = (first + turn) % copies_.size();
      const std::optional<Status>& reply = replies[member];
      if (!reply || reply->Is(Code::kNotFound)) continue;
      // A later copy only adds what the earlier ones are too short for.
      if (*reply) longest = CopyOut(*reads[member], longest.value_or(0), out);
      if (!*reply) failures.emplace_back(member, reply->error());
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
      if (file == nullptr) return 0U;
      if (members_.sole() == i) return file->Read(offset, out);
      if (file->ReadIfCached(offset, out)) return out.size();
      // The other copies are read only to tell a hung member from a machine that is busy.
      Reads reads(copies_.size());
      const std::optional<Status> reply =
          members_.AskInTurn(i, ReadCalls(offset, out.size(), reads),
                             [i](size_t member, const Status&) { return member == i; })[i];
      if (!reply) break;
      TRY(Status(*reply));
      return CopyOut(*reads[i], 0, out);
    }
    return Read(offset, out);  // A member was dropped after the caller counted them.
  }

  Status Write(uint64_t offset, Bytes data) override {
    const Part part{offset, data};
    return WriteParts({&part, 1});
  }

  Status WriteParts(std::span<const Part> parts) override {
    TRY(PrepareChange());
    if (File* const file = SoleCopy()) return file->WriteParts(parts);
    const auto owned = std::make_shared<const OwnedParts>(parts);
    return members_.ForEach(CallKind::kChange, Tolerate::kNoSpace, OnEachCopy([owned](File& file) {
                              return file.WriteParts(owned->parts());
                            }),
                            owned->bytes());
  }

  Status Truncate(uint64_t size) override {
    TRY(PrepareChange());
    return members_.ForEach(CallKind::kSync, Tolerate::kNoSpace,
                            OnEachCopy([size](File& file) { return file.Truncate(size); }));
  }

  Status Allocate(uint64_t size) override {
    TRY(PrepareChange());
    return members_.ForEach(CallKind::kSync, Tolerate::kNoSpace,
                            OnEachCopy([size](File& file) { return file.Allocate(size); }));
  }

  Status Sync() override {
    TRY(RestoreMissing(Tolerate::kNothing));
    TRY(members_.ForEach(CallKind::kSync, Tolerate::kNothing,
                         OnEachCopy([](File& file) { return file.Sync(); })));
    return members_.SyncLabels();
  }

  Result<uint64_t> Size() override {
    if (File* const file = SoleCopy()) return file->Size();
    const std::vector<uint64_t> sizes = TRY(members_.Gather<uint64_t>(
        [this](size_t member) { return OnCopy(member, [](File& file) { return file.Size(); }); }));
    return std::ranges::max(sizes);
  }

  void Advise(Hint hint, Range range) override {
    members_.AskAll(CallKind::kSync, OnEachCopy([hint, range](File& file) {
                      file.Advise(hint, range);
                      return Status();
                    }));
  }

 private:
  using Tolerate = Membership::Tolerate;
  using Replies = Membership::Replies;
  using Reads = std::vector<std::shared_ptr<CopyBytes>>;  // By member.

  struct Copy {
    CopyHolder holder = std::make_shared<std::unique_ptr<File>>();
    std::atomic<File*> file = nullptr;  // Null where the file is absent. Set at most once.
  };

  // Copies to `out` what `read` has beyond the first `done` bytes. Returns how many are done then.
  static size_t CopyOut(const CopyBytes& read, size_t done, MutableBytes out) {
    if (read.size <= done) return done;
    std::copy_n(&read.buffer.span()[done], read.size - done, &out[done]);
    return read.size;
  }

  OpenMode existing_mode() const { return writable_ ? OpenMode::kReadWrite : OpenMode::kRead; }

  // Returns the copy of the last healthy member, or null if there are several or it has none.
  File* SoleCopy() const {
    const std::optional<size_t> member = members_.sole();
    return member ? copies_[*member].file.load() : nullptr;
  }

  bool IsMissingAnywhere() const {
    if (is_removed_) return false;  // Its path may be another file's by now.
    for (size_t i = 0; i < copies_.size(); ++i) {
      if (members_.healthy(i) && copies_[i].file == nullptr) return true;
    }
    return false;
  }

  Failure NoCopyLeft() const {
    return Fail(Code::kNotFound, "no healthy cache directory has {}", path_.string());
  }

  // Returns a call that applies `use` to a member's copy, or gives kNotFound if it has none.
  template <typename Use, typename Outcome = std::invoke_result_t<Use, File&>>
  std::function<Outcome()> OnCopy(size_t member, Use use) const {
    if (copies_[member].file == nullptr) return [failure = NoCopyLeft()] { return failure; };
    return [holder = copies_[member].holder, use = std::move(use)] { return use(**holder); };
  }

  template <typename Use>
  Membership::MakeCall OnEachCopy(Use use) const {
    return [this, use = std::move(use)](size_t member) -> Membership::Call {
      if (is_removed_ && copies_[member].file == nullptr) return [] { return Status(); };
      return OnCopy(member, use);
    };
  }

  Membership::MakeCall ReadCalls(uint64_t offset, size_t size, Reads& reads) const {
    return [this, offset, size, &reads](size_t member) {
      reads[member] = std::make_shared<CopyBytes>(CopyBytes{Buffer(size)});
      return OnCopy(member, [offset, read = reads[member]](File& file) -> Status {
        read->size = TRY(file.Read(offset, read->buffer.span()));
        return {};
      });
    };
  }

  // Opens the copies that are not open yet.
  Status OpenMissing(Tolerate tolerate, OpenMode mode) {
    const CallKind kind = mode == existing_mode() ? CallKind::kLookup : CallKind::kChange;
    const Replies replies = members_.AskAll(kind, [&](size_t member) -> Membership::Call {
      if (copies_[member].file != nullptr) return [] { return Status(); };
      return [holder = copies_[member].holder, &env = members_.base(),
              at = members_.Resolve(member, path_), mode]() -> Status {
        *holder = TRY(env.Open(at, mode));
        return {};
      };
    });
    for (size_t i = 0; i < copies_.size(); ++i) {
      const std::optional<Status>& reply = replies[i];
      if (reply && *reply) copies_[i].file = copies_[i].holder->get();
    }
    return members_.Settle(tolerate, replies);
  }

  // Gives each member that lacks the file a copy of another's.
  Status RestoreMissing(Tolerate tolerate) {
    if (!IsMissingAnywhere()) return {};
    const MutexLock lock(restore_mutex_);
    TRY(OpenMissing(Tolerate::kNotFound, existing_mode()));  // Another handle may have restored it.
    TRY(members_.ForEachInTurn(tolerate, [this](size_t member) -> Status {
      if (copies_[member].file != nullptr) return {};
      Env& env = members_.env(member);
      TRY(members_.PresenceCheck(member, env)());
      return ReplaceWithCopy(*this, env, members_.Resolve(member, path_));
    }));
    return OpenMissing(tolerate, existing_mode());
  }

  // All missing copies are restored before any is changed, so that no copy is made from a file that
  // is being changed.
  Status PrepareChange() {
    if (!writable_) return Fail(Code::kIo, "{} is open only for reading", path_.string());
    return RestoreMissing(Tolerate::kNoSpace);
  }

  Membership& members_;
  Path path_;
  bool writable_ = false;
  bool is_removed_ = false;  // As of the last FollowDirectories. New members get no copy of it.
  Mutex restore_mutex_;
  std::vector<Copy> copies_;  // One for each member.
};

}  // namespace

Result<std::unique_ptr<ReplicatedFile>> OpenMirroredFile(Membership& members, const Path& path,
                                                         OpenMode mode) {
  auto file = std::make_unique<MirroredFile>(members, path);
  TRY(file->Open(mode));
  return file;
}

}  // namespace archivefs
