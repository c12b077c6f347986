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

constexpr uint64_t kOverlayPage = 4 * kKiB;

// One file's changes in memory, over its unchanged original.
struct Overlay {
  std::unique_ptr<File> original;
  uint64_t original_size = 0;  // How much of the original is left after truncations.
  uint64_t size = 0;
  std::map<uint64_t, std::vector<uint8_t>> pages;  // Those written, by offset.
};

class OverlayFile final : public File {
 public:
  explicit OverlayFile(std::shared_ptr<Overlay> overlay) : overlay_(std::move(overlay)) {}

  Result<size_t> Read(uint64_t offset, MutableBytes out) override {
    out = out.first(std::min(out.size(), SaturatingSub(overlay_->size, offset)));
    for (MutableBytes rest = out; !rest.empty();) {
      const uint64_t within = offset % kOverlayPage;
      const MutableBytes part = rest.first(std::min(rest.size(), kOverlayPage - within));
      const auto page = overlay_->pages.find(offset - within);
      if (page == overlay_->pages.end()) {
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
      const uint64_t within = offset % kOverlayPage;
      const Bytes part = data.first(std::min(data.size(), kOverlayPage - within));
      const auto [page, is_new] = overlay_->pages.try_emplace(offset - within, kOverlayPage);
      if (is_new && part.size() < kOverlayPage) TRY(ReadOriginal(page->first, page->second));
      std::copy(part.begin(), part.end(), &page->second[within]);
      offset += part.size();
      data = data.subspan(part.size());
      overlay_->size = std::max(overlay_->size, offset);
    }
    return {};
  }

  Status Truncate(uint64_t size) override {
    auto& pages = overlay_->pages;
    pages.erase(pages.lower_bound(size), pages.end());
    if (const auto last = pages.find(RoundDown(size, kOverlayPage)); last != pages.end()) {
      last->second.resize(size % kOverlayPage);
      last->second.resize(kOverlayPage);
    }
    overlay_->original_size = std::min(overlay_->original_size, size);
    overlay_->size = size;
    return {};
  }

  Status Sync() override { return {}; }
  Result<uint64_t> Size() override { return overlay_->size; }
  Status Allocate(uint64_t size) override { return Truncate(std::max(size, overlay_->size)); }

 private:
  Status ReadOriginal(uint64_t offset, MutableBytes out) {
    const uint64_t size = std::min(out.size(), SaturatingSub(overlay_->original_size, offset));
    std::ranges::fill(out.subspan(size), uint8_t{0});
    return size == 0 ? Status() : overlay_->original->ReadExactly(offset, out.first(size));
  }

  const std::shared_ptr<Overlay> overlay_;
};

class OverlayEnv final : public DirectoryEnv {
 public:
  using DirectoryEnv::DirectoryEnv;

  Result<std::unique_ptr<File>> Open(const Path& path, OpenMode mode) override {
    Result<std::shared_ptr<Overlay>> overlay = Find(path);
    if (mode == OpenMode::kReplace || (mode == OpenMode::kCreate && overlay.Is(Code::kNotFound))) {
      overlay = overlays_[path] = std::make_shared<Overlay>();
    }
    return std::make_unique<OverlayFile>(TRY(overlay));
  }

  Status Remove(const Path& path) override {
    TRY(Find(path));
    overlays_[path] = nullptr;
    return {};
  }

  Status Rename(const Path& from, const Path& to) override {
    overlays_[to] = TRY(Find(from));
    overlays_[from] = nullptr;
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
  Result<std::shared_ptr<Overlay>> Find(const Path& path) {
    if (const auto found = overlays_.find(path); found != overlays_.end()) {
      if (!found->second) return Fail(Code::kNotFound, "{} is not there", path.string());
      return found->second;
    }
    const auto overlay = std::make_shared<Overlay>();
    overlay->original = TRY(DirectoryEnv::Open(path, OpenMode::kRead));
    overlay->size = overlay->original_size = TRY(overlay->original->Size());
    return overlays_[path] = overlay;
  }

  std::map<Path, std::shared_ptr<Overlay>> overlays_;  // Null for a file that was removed.
};

}  // namespace

std::unique_ptr<Env> MakeDirectoryEnv(Env& base, const Path& directory) {
  return std::make_unique<DirectoryEnv>(base, directory);
}

std::unique_ptr<Env> MakeOverlayEnv(Env& base, const Path& directory) {
  return std::make_unique<OverlayEnv>(base, directory);
}

}  // namespace archivefs
