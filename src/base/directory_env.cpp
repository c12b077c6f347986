#include "base/directory_env.h"

#include <algorithm>
#include <map>
#include <string>
#include <vector>

namespace archivefs {
namespace {

class DirectoryEnv : public Env {
 public:
  DirectoryEnv(Env& base, Path directory) : base_(base), directory_(std::move(directory)) {}

  Result<std::unique_ptr<File>> Open(const Path& path, OpenMode mode) override {
    return base_.Open(At(path), mode);
  }
  Status Remove(const Path& path) override { return base_.Remove(At(path)); }
  Status Rename(const Path& from, const Path& to) override {
    return base_.Rename(At(from), At(to));
  }
  Status MakeDirectory(const Path& path) override { return base_.MakeDirectory(At(path)); }
  Status SyncDirectory(const Path& path) override { return base_.SyncDirectory(At(path)); }
  Result<std::vector<std::string>> List(const Path& path) override { return base_.List(At(path)); }
  Result<FileInfo> Stat(const Path& path) override { return base_.Stat(At(path)); }
  Result<SpaceInfo> Space(const Path& path) override { return base_.Space(At(path)); }
  Result<std::unique_ptr<FileLock>> Lock(const Path& /*path*/) override {
    return std::make_unique<FileLock>();
  }

 private:
  Path At(const Path& path) const {
    return path.empty() || path == "." ? directory_ : directory_ / path;
  }

  Env& base_;
  const Path directory_;
};

constexpr uint64_t kDraftPage = 4 * kKiB;

struct Draft {
  std::unique_ptr<File> original;
  uint64_t original_size = 0;  // As much of it as no truncation has cut off.
  uint64_t size = 0;
  std::map<uint64_t, std::vector<uint8_t>> pages;  // Those written, by offset.
};

class DraftFile final : public File {
 public:
  explicit DraftFile(std::shared_ptr<Draft> draft) : draft_(std::move(draft)) {}

  Result<size_t> Read(uint64_t offset, MutableBytes out) override {
    out = out.first(std::min(out.size(), SaturatingSub(draft_->size, offset)));
    for (MutableBytes rest = out; !rest.empty();) {
      const uint64_t within = offset % kDraftPage;
      const MutableBytes part = rest.first(std::min(rest.size(), kDraftPage - within));
      const auto page = draft_->pages.find(offset - within);
      if (page == draft_->pages.end()) {
        TRY(ReadOriginal(offset, part));
      } else {
        std::copy_n(&page->second[within], part.size(), part.begin());
      }
      offset += part.size();
      rest = rest.subspan(part.size());
    }
    return out.size();
  }

  Status Write(uint64_t offset, Bytes data) override {
    while (!data.empty()) {
      const uint64_t within = offset % kDraftPage;
      const Bytes part = data.first(std::min(data.size(), kDraftPage - within));
      const auto [page, is_new] = draft_->pages.try_emplace(offset - within, kDraftPage);
      if (is_new && part.size() < kDraftPage) TRY(ReadOriginal(page->first, page->second));
      std::copy(part.begin(), part.end(), &page->second[within]);
      offset += part.size();
      data = data.subspan(part.size());
      draft_->size = std::max(draft_->size, offset);
    }
    return {};
  }

  Status Truncate(uint64_t size) override {
    auto& pages = draft_->pages;
    pages.erase(pages.lower_bound(size), pages.end());
    if (const auto last = pages.find(RoundDown(size, kDraftPage)); last != pages.end()) {
      last->second.resize(size % kDraftPage);
      last->second.resize(kDraftPage);
    }
    draft_->original_size = std::min(draft_->original_size, size);
    draft_->size = size;
    return {};
  }

  Status Sync() override { return {}; }
  Result<uint64_t> Size() override { return draft_->size; }
  Status Allocate(uint64_t size) override { return Truncate(std::max(size, draft_->size)); }

 private:
  Status ReadOriginal(uint64_t offset, MutableBytes out) {
    const uint64_t size = std::min(out.size(), SaturatingSub(draft_->original_size, offset));
    std::ranges::fill(out.subspan(size), uint8_t{0});
    return size == 0 ? Status() : draft_->original->ReadExactly(offset, out.first(size));
  }

  const std::shared_ptr<Draft> draft_;
};

class DraftEnv final : public DirectoryEnv {
 public:
  using DirectoryEnv::DirectoryEnv;

  Result<std::unique_ptr<File>> Open(const Path& path, OpenMode mode) override {
    Result<std::shared_ptr<Draft>> draft = Find(path);
    if (mode == OpenMode::kReplace || (mode == OpenMode::kCreate && draft.Is(Code::kNotFound))) {
      draft = drafts_[path] = std::make_shared<Draft>();
    }
    return std::make_unique<DraftFile>(TRY(draft));
  }

  Status Remove(const Path& path) override {
    TRY(Find(path));
    drafts_[path] = nullptr;
    return {};
  }

  Status Rename(const Path& from, const Path& to) override {
    drafts_[to] = TRY(Find(from));
    drafts_[from] = nullptr;
    return {};
  }

  Result<FileInfo> Stat(const Path& path) override {
    const uint64_t size = TRY(Find(path))->size;
    return FileInfo{.size = size, .allocated = size};
  }

  Status MakeDirectory(const Path& path) override {
    return Fail(Code::kUnavailable, "cannot make {}: a draft holds only files", path.string());
  }

  Status SyncDirectory(const Path& /*path*/) override { return {}; }

 private:
  Result<std::shared_ptr<Draft>> Find(const Path& path) {
    if (const auto found = drafts_.find(path); found != drafts_.end()) {
      if (!found->second) return Fail(Code::kNotFound, "{} is not there", path.string());
      return found->second;
    }
    const auto draft = std::make_shared<Draft>();
    draft->original = TRY(DirectoryEnv::Open(path, OpenMode::kRead));
    draft->size = draft->original_size = TRY(draft->original->Size());
    return drafts_[path] = draft;
  }

  std::map<Path, std::shared_ptr<Draft>> drafts_;  // Null for a file that was removed.
};

}  // namespace

std::unique_ptr<Env> MakeDirectoryEnv(Env& base, const Path& directory) {
  return std::make_unique<DirectoryEnv>(base, directory);
}

std::unique_ptr<Env> MakeDraftEnv(Env& base, const Path& directory) {
  return std::make_unique<DraftEnv>(base, directory);
}

}  // namespace archivefs
