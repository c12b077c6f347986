#include "base/deadline_env.h"

#include <algorithm>
#include <optional>
#include <type_traits>

namespace archivefs {
namespace {

// Runs `function`, which returns a Result and owns all that it uses.
template <typename Function>
std::invoke_result_t<Function> CallThrough(DeviceWatch& watch, Function function,
                                           uint64_t bytes = 0) {
  const auto result = std::make_shared<std::optional<std::invoke_result_t<Function>>>();
  TRY(watch.Run([result, call = std::move(function)] { result->emplace(call()); }, bytes));
  return std::move(**result);
}

class DeadlineFile final : public File {
 public:
  DeadlineFile(std::shared_ptr<DeviceWatch> watch, std::unique_ptr<File> file)
      : watch_(std::move(watch)), file_(std::move(file)) {}
  ~DeadlineFile() override { watch_->Dispose(std::move(file_)); }

  Result<size_t> Read(uint64_t offset, MutableBytes out) override {
    // Most reads follow a read-ahead, and so need neither another thread nor a copy.
    if (file_->ReadIfCached(offset, out)) {
      watch_->NoteCachedRead(out.size());
      return out.size();
    }
    const auto buffer = std::make_shared<Buffer>(out.size());
    const size_t size = TRY(CallThrough(
        *watch_, [=, file = file_] { return file->Read(offset, buffer->span()); }, out.size()));
    std::copy_n(buffer->span().begin(), size, out.begin());
    return size;
  }
  Status Write(uint64_t offset, Bytes data) override {
    const auto buffer = std::make_shared<Buffer>(data.size());
    std::copy_n(data.data(), data.size(), buffer->span().data());
    return CallThrough(
        *watch_, [=, file = file_] { return file->Write(offset, buffer->span()); }, data.size());
  }
  Status Sync() override {
    return CallThrough(*watch_, [file = file_] { return file->Sync(); });
  }
  Result<uint64_t> Size() override {
    return CallThrough(*watch_, [file = file_] { return file->Size(); });
  }
  Status Truncate(uint64_t size) override {
    return CallThrough(*watch_, [=, file = file_] { return file->Truncate(size); });
  }
  Status Allocate(uint64_t size) override {
    return CallThrough(*watch_, [=, file = file_] { return file->Allocate(size); });
  }
  void Advise(Hint hint, Range range) override {
    // The next call fails too if this one is abandoned.
    static_cast<void>(watch_->Run([=, file = file_] { file->Advise(hint, range); }));
  }
  Status AwaitWriteBack(Range range) override {
    return CallThrough(*watch_, [=, file = file_] { return file->AwaitWriteBack(range); });
  }

 private:
  const std::shared_ptr<DeviceWatch> watch_;
  std::shared_ptr<File> file_;
};

class DeadlineLock final : public FileLock {
 public:
  DeadlineLock(std::shared_ptr<DeviceWatch> watch, std::unique_ptr<FileLock> lock)
      : watch_(std::move(watch)), lock_(std::move(lock)) {}
  ~DeadlineLock() override { watch_->Dispose(std::move(lock_)); }

 private:
  const std::shared_ptr<DeviceWatch> watch_;
  std::unique_ptr<FileLock> lock_;
};

class DeadlineEnv final : public Env {
 public:
  DeadlineEnv(Env& base, std::shared_ptr<DeviceWatch> watch)
      : base_(&base), watch_(std::move(watch)) {}

  Result<std::unique_ptr<File>> Open(const Path& path, OpenMode mode) override {
    std::unique_ptr<File> file = TRY(Call(&Env::Open, path, mode));
    return std::make_unique<DeadlineFile>(watch_, std::move(file));
  }
  Result<std::unique_ptr<FileLock>> Lock(const Path& path) override {
    std::unique_ptr<FileLock> lock = TRY(Call(&Env::Lock, path));
    return std::make_unique<DeadlineLock>(watch_, std::move(lock));
  }
  Status Remove(const Path& path) override { return Call(&Env::Remove, path); }
  Status Rename(const Path& from, const Path& to) override { return Call(&Env::Rename, from, to); }
  Status MakeDirectory(const Path& path) override { return Call(&Env::MakeDirectory, path); }
  Status SyncDirectory(const Path& path) override { return Call(&Env::SyncDirectory, path); }
  Result<std::vector<std::string>> List(const Path& path) override {
    return Call(&Env::List, path);
  }
  Result<FileInfo> Stat(const Path& path) override { return Call(&Env::Stat, path); }
  Result<SpaceInfo> Space(const Path& path) override { return Call(&Env::Space, path); }
  Result<Path> ResolveLinks(const Path& path) override { return Call(&Env::ResolveLinks, path); }
  Status SetOwnership(const Path& path, const Ownership& ownership) override {
    return Call(&Env::SetOwnership, path, ownership);
  }

 private:
  template <typename Method, typename... Args>
  std::invoke_result_t<Method, Env*, Args...> Call(Method method, const Args&... args) {
    return CallThrough(*watch_, [=, base = base_] { return (base->*method)(args...); });
  }

  Env* const base_;
  const std::shared_ptr<DeviceWatch> watch_;
};

}  // namespace

std::unique_ptr<Env> MakeDeadlineEnv(Env& base, std::shared_ptr<DeviceWatch> watch) {
  return std::make_unique<DeadlineEnv>(base, std::move(watch));
}

}  // namespace archivefs
