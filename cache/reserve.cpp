#include "cache/reserve.h"

#include <algorithm>
#include <array>
#include <atomic>
#include <tuple>
#include <utility>
#include <vector>

#include "base/ids.h"
#include "base/mutex.h"
#include "base/scramble.h"

namespace archivefs {
namespace {

// The ballast file shrinks, and on a nearly full disk grows, by this much at a time.
constexpr uint64_t kBallastStep = 256 * kKiB;

uint64_t LeastAllocated(const FileInfo& info) {
  return info.least_allocated.value_or(info.allocated);
}

// Writes bytes that a file system can neither compress nor deduplicate.
Status WriteIncompressible(File& file, Range range) {
  std::vector<uint64_t> words(RoundUp(range.length, sizeof(uint64_t)) / sizeof(uint64_t));
  uint64_t counter = RandomU64();
  for (uint64_t& word : words) word = Scramble(counter++);
  return file.Write(range.offset, {reinterpret_cast<const uint8_t*>(words.data()), range.length});
}

// Thread-safe.
class Ballast {
 public:
  Ballast(Env& env, Path path, uint64_t size) : env_(env), path_(std::move(path)), size_(size) {}

  Status Refill() {
    if (full_size_) return {};
    const MutexLock lock(mutex_);
    if (!file_) TRY(OpenFile());
    if (full_size_) return {};
    Status grown = size_ == 0 ? Status() : Grow(size_);
    if (grown && allocates_sparsely_) grown = file_->Sync();
    if (grown) {
      held_ = size_;
      full_size_ = true;
      return {};
    }
    // Take as much of the free space as possible, before something else does.
    while (held_ + kBallastStep < size_ && Grow(held_ + kBallastStep)) {
      held_ += kBallastStep;
    }
    std::ignore = file_->Truncate(held_);  // A failed Grow may have grown the file in part.
    backed_ = std::min(backed_, held_);
    return grown;
  }

  bool IsLow() {
    if (full_size_) return false;
    const MutexLock lock(mutex_);
    return held_ < size_ / 2;
  }

  // Runs `call`. While it fails with kNoSpace, shrinks the ballast and runs it again.
  template <typename Call>
  auto Retry(const Call& call) {
    auto result = call();
    if (!result.Is(Code::kNoSpace)) return result;
    const MutexLock lock(mutex_);  // Keeps Refill from taking the space back first.
    result = call();
    while (result.Is(Code::kNoSpace) && Shrink()) result = call();
    return result;
  }

 private:
  Status OpenFile() REQUIRES(mutex_) {
    auto file = TRY(env_.Open(path_, OpenMode::kCreate));
    const FileInfo info = TRY(env_.Stat(path_));
    if (info.size > size_) TRY(file->Truncate(size_));
    // A file that was larger than size_ may have holes in a mirror that was full, so it does not
    // count as complete.
    bool whole = info.size == size_ && LeastAllocated(info) >= size_;
    // A mirror that was just refilled has no ballast yet.
    for (size_t copy = 0; copy < file->copies() && whole && size_ > 0; ++copy) {
      std::array<uint8_t, 1> last{};
      whole = file->ReadCopy(copy, size_ - 1, last).value_or(0) == last.size();
    }
    held_ = whole ? size_ : std::min(info.size, SaturatingSub(size_, kBallastStep));
    backed_ = std::min(held_, RoundDown(LeastAllocated(info), kBallastStep));
    full_size_ = whole;
    file_ = std::move(file);
    return {};
  }

  // Gives the first `size` bytes of the file real blocks, by writing them if Allocate does not.
  Status Grow(uint64_t size) REQUIRES(mutex_) {
    if (!allocates_sparsely_) {
      TRY(file_->Allocate(size));
      allocates_sparsely_ = LeastAllocated(TRY(env_.Stat(path_))) < size;
      if (!allocates_sparsely_) backed_ = size;
    }
    while (backed_ < size) {
      const Range step{backed_, std::min(kBallastStep, size - backed_)};
      TRY(WriteIncompressible(*file_, step));
      backed_ = step.end();
    }
    return {};
  }

  bool Shrink() REQUIRES(mutex_) {
    if (held_ == 0) return false;
    full_size_ = false;
    const uint64_t smaller = SaturatingSub(held_, kBallastStep);
    if (!file_->Truncate(smaller)) return false;
    held_ = smaller;
    backed_ = std::min(backed_, held_);
    std::ignore = file_->Sync();  // Some file systems free blocks only when they commit.
    return true;
  }

  Env& env_;
  const Path path_;
  const uint64_t size_;
  std::atomic<bool> full_size_ = false;
  Mutex mutex_;
  std::unique_ptr<File> file_ GUARDED_BY(mutex_);  // Null until it could be opened.
  uint64_t held_ GUARDED_BY(mutex_) = 0;
  uint64_t backed_ GUARDED_BY(mutex_) = 0;  // Every copy has real blocks up to here.
  bool allocates_sparsely_ GUARDED_BY(mutex_) = false;
};

class ReserveFile final : public File {
 public:
  ReserveFile(std::unique_ptr<File> base, Ballast& ballast)
      : base_(std::move(base)), ballast_(ballast) {}

  Status Write(uint64_t offset, Bytes data) override {
    return ballast_.Retry([&] { return base_->Write(offset, data); });
  }
  Status Truncate(uint64_t size) override {
    return ballast_.Retry([&] { return base_->Truncate(size); });
  }
  Status Allocate(uint64_t size) override {
    return ballast_.Retry([&] { return base_->Allocate(size); });
  }

  // A failed sync is never retried: the kernel may have dropped the pages that it failed to write.
  Status Sync() override { return base_->Sync(); }

  Result<size_t> Read(uint64_t offset, MutableBytes out) override {
    return base_->Read(offset, out);
  }
  Result<uint64_t> Size() override { return base_->Size(); }
  void Advise(Hint hint, Range range) override { base_->Advise(hint, range); }
  size_t copies() const override { return base_->copies(); }
  Result<size_t> ReadCopy(size_t copy, uint64_t offset, MutableBytes out) override {
    return base_->ReadCopy(copy, offset, out);
  }

 private:
  const std::unique_ptr<File> base_;
  Ballast& ballast_;
};

class ReserveEnv final : public Reserve {
 public:
  ReserveEnv(Env& base, const Path& ballast, uint64_t size)
      : base_(base), ballast_(base, ballast, size) {}

  Status Refill() override { return ballast_.Refill(); }
  bool IsLow() override { return ballast_.IsLow(); }

  Result<std::unique_ptr<File>> Open(const Path& path, OpenMode mode) override {
    auto file = TRY(ballast_.Retry([&] { return base_.Open(path, mode); }));
    return std::make_unique<ReserveFile>(std::move(file), ballast_);
  }
  Status Remove(const Path& path) override {
    return ballast_.Retry([&] { return base_.Remove(path); });
  }
  Status Rename(const Path& from, const Path& to) override {
    return ballast_.Retry([&] { return base_.Rename(from, to); });
  }
  Status MakeDirectory(const Path& path) override {
    return ballast_.Retry([&] { return base_.MakeDirectory(path); });
  }
  Result<std::unique_ptr<FileLock>> Lock(const Path& path) override {
    return ballast_.Retry([&] { return base_.Lock(path); });
  }

  Status SyncDirectory(const Path& path) override { return base_.SyncDirectory(path); }
  Result<std::vector<std::string>> List(const Path& path) override { return base_.List(path); }
  Result<FileInfo> Stat(const Path& path) override { return base_.Stat(path); }
  Result<SpaceInfo> Space(const Path& path) override { return base_.Space(path); }

 private:
  Env& base_;
  Ballast ballast_;
};

}  // namespace

std::unique_ptr<Reserve> Reserve::Create(Env& base, const Path& ballast, uint64_t size) {
  auto reserve = std::make_unique<ReserveEnv>(base, ballast, size);
  std::ignore = reserve->Refill();  // The caller's own Refill reports a full disk.
  return reserve;
}

}  // namespace archivefs
