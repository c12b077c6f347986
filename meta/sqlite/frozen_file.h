#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <unordered_map>

#include "base/env.h"
#include "base/mutex.h"

namespace archivefs {

// The catalog's main file as it was when this object was made. Checkpoints go on meanwhile, so the
// WAL stays small however long a backup takes. Before a checkpoint first overwrites a page, the old
// page is saved in a temporary file, which therefore never outgrows the catalog.
class FrozenFile final : public File {
 public:
  FrozenFile(Env& env, std::unique_ptr<File> main, uint64_t size)
      : env_(env), main_(std::move(main)), size_(size) {}
  ~FrozenFile() override;

  // Removes the temporary file that a crash may have left.
  static Status RemoveSavedPages(Env& env);

  // Call this before changing the page at `offset` in the main file. If the page cannot be saved,
  // all later calls of Size, Read and Write fail.
  void SavePage(uint64_t offset);

  Result<size_t> Read(uint64_t offset, MutableBytes out) override;
  size_t copies() const override { return main_->copies(); }
  Result<size_t> ReadCopy(size_t copy, uint64_t offset, MutableBytes out) override;
  Result<uint64_t> Size() override;
  void Advise(Hint hint, Range range) override { main_->Advise(hint, range); }

  // For repairing one whole page with the contents that it should have.
  Status Write(uint64_t offset, Bytes data) override;
  Status Sync() override { return main_->Sync(); }

  Status Truncate(uint64_t size) override;
  Status Allocate(uint64_t size) override { return Truncate(size); }

 private:
  Result<size_t> ReadPages(std::optional<size_t> copy, uint64_t offset, MutableBytes out);
  Status CopyToSaved(uint64_t offset) REQUIRES(mutex_);

  Env& env_;
  const std::unique_ptr<File> main_;
  const uint64_t size_;
  Mutex mutex_;
  std::unique_ptr<File> saved_ GUARDED_BY(mutex_);  // Null until a page is saved.
  // The offset in saved_ of each saved page, by its offset in the main file.
  std::unordered_map<uint64_t, uint64_t> places_ GUARDED_BY(mutex_);
  Status outcome_ GUARDED_BY(mutex_);
};

}  // namespace archivefs
