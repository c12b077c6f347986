#include "meta/sqlite/vfs.h"

#include <algorithm>
#include <array>
#include <cstring>
#include <map>

#include <fmt/format.h>

#include "base/check.h"
#include "base/crc32c.h"
#include "meta/sqlite/pages.h"

namespace archivefs {
namespace {

constexpr uint64_t kDatabaseHeaderSize = 100;

class CatalogFile {
 public:
  CatalogFile(Vfs& vfs, std::unique_ptr<File> file, bool is_main)
      : vfs_(vfs), file_(std::move(file)), is_main_(is_main) {}

  int Read(uint64_t offset, MutableBytes out) {
    if (vfs_.checkpoint().is_running && out.size() == kPageSize && logged_pages_.contains(offset)) {
      vfs_.checkpoint().wanted = WalPage{offset, logged_pages_.at(offset)};
      return SQLITE_OK;
    }
    const Result<size_t> size = file_->Read(offset, out);
    if (!size) return vfs_.Report(size.error(), SQLITE_IOERR_READ);
    if (*size < out.size()) std::memset(&out[*size], 0, out.size() - *size);
    if (is_main_ && offset == 0 && *size == 0) return SQLITE_IOERR_SHORT_READ;  // A new database.

    const uint64_t end = offset + out.size();
    uint64_t filled = offset + *size;
    for (uint64_t page = NextPage(offset); page < end; page = NextPage(page + kPageSize)) {
      const Status verified = VerifyPage(page, offset, out);
      if (verified.Is(Code::kCorrupt) && is_main_ && end <= kDatabaseHeaderSize) {
        // SQLite reads the header before it opens the WAL, which has the first page if a power cut
        // tore it during a checkpoint. Given no header, SQLite gets the same facts from that page.
        std::ranges::fill(out, uint8_t{0});
        return SQLITE_IOERR_SHORT_READ;
      }
      if (!verified) return Report(verified, SQLITE_IOERR_DATA);
      filled = std::max(filled, page + kPageSize);
    }
    return filled < end ? SQLITE_IOERR_SHORT_READ : SQLITE_OK;
  }

  Status Write(uint64_t offset, Bytes data) {
    if (const auto wanted = std::exchange(vfs_.checkpoint().wanted, std::nullopt)) {
      CHECK(is_main_ && data.size() == kPageSize);
      vfs_.queue().CopyFromWal(offset, *wanted);
      return {};
    }
    if (data.size() != kPageSize) return file_->Write(offset, data);
    if (!is_main_) {
      logged_pages_[offset] = Crc32c(data);
      return file_->Write(offset, data);
    }
    std::array<uint8_t, kPageSize> page{};
    std::ranges::copy(data, page.begin());
    StampPage(offset, page);
    return file_->Write(offset, page);
  }

  Status Sync() { return file_->Sync(); }

  Status Truncate(uint64_t size) {
    logged_pages_.erase(logged_pages_.lower_bound(SaturatingSub(size, kPageSize - 1)),
                        logged_pages_.end());
    return file_->Truncate(size);
  }

  Status Size(sqlite3_int64* size) {
    *size = static_cast<sqlite3_int64>(TRY(file_->Size()));
    return {};
  }

  int Control(int operation) {
    if (operation != SQLITE_FCNTL_CKPT_START && operation != SQLITE_FCNTL_CKPT_DONE) {
      return SQLITE_NOTFOUND;
    }
    vfs_.checkpoint() = {operation == SQLITE_FCNTL_CKPT_START && vfs_.queue().is_deferring()};
    return SQLITE_OK;
  }

  int Close() { return Report(vfs_.queue().FlushUnlessDeferring(), SQLITE_IOERR_CLOSE); }

  int Report(const Status& status, int code) {
    return status ? SQLITE_OK : vfs_.Report(status.error(), code);
  }

 private:
  // Returns the offset of the first page that has a checksum and ends after `offset`. In the WAL,
  // those are the pages that this process wrote. SQLite checked the others when it recovered the
  // WAL.
  uint64_t NextPage(uint64_t offset) const {
    if (is_main_) return RoundDown(offset, kPageSize);
    const auto logged = logged_pages_.lower_bound(SaturatingSub(offset, kPageSize - 1));
    return logged == logged_pages_.end() ? UINT64_MAX : logged->first;
  }

  // `out` has been read from `offset`. This makes the part of it that lies in the page at `page`
  // come from a sound copy of that page. Some versions of SQLite read long values in parts of
  // pages.
  Status VerifyPage(uint64_t page, uint64_t offset, MutableBytes out) const {
    const auto sound = [&](Bytes bytes) {
      return is_main_ ? PageIsSound(page, bytes) : logged_pages_.at(page) == Crc32c(bytes);
    };
    const uint64_t from = std::max(page, offset);
    const uint64_t to = std::min(page + kPageSize, offset + out.size());
    const MutableBytes part = out.subspan(from - offset, to - from);
    if (part.size() == kPageSize && sound(part)) return {};
    std::array<uint8_t, kPageSize> whole{};
    TRY(ReadSoundCopy(*file_, page, whole, sound));
    std::copy_n(&whole[from - page], part.size(), part.begin());
    return {};
  }

  Vfs& vfs_;
  const std::unique_ptr<File> file_;
  const bool is_main_;
  // For the WAL only: the checksum of each page that this process wrote, by offset.
  std::map<uint64_t, uint32_t> logged_pages_;
};

struct FileHandle {
  sqlite3_file base;
  CatalogFile* file;
};

CatalogFile& FileOf(sqlite3_file* handle) { return *reinterpret_cast<FileHandle*>(handle)->file; }
Vfs& VfsOf(sqlite3_vfs* vfs) { return *static_cast<Vfs*>(vfs->pAppData); }

constexpr sqlite3_io_methods kFileMethods = {
    .iVersion = 1,
    .xClose =
        [](sqlite3_file* f) {
          const std::unique_ptr<CatalogFile> file(&FileOf(f));
          return file->Close();
        },
    .xRead =
        [](sqlite3_file* f, void* out, int size, sqlite3_int64 offset) {
          return FileOf(f).Read(static_cast<uint64_t>(offset),
                                {static_cast<uint8_t*>(out), static_cast<size_t>(size)});
        },
    .xWrite =
        [](sqlite3_file* f, const void* data, int size, sqlite3_int64 offset) {
          const Bytes bytes(static_cast<const uint8_t*>(data), static_cast<size_t>(size));
          return FileOf(f).Report(FileOf(f).Write(static_cast<uint64_t>(offset), bytes),
                                  SQLITE_IOERR_WRITE);
        },
    .xTruncate =
        [](sqlite3_file* f, sqlite3_int64 size) {
          return FileOf(f).Report(FileOf(f).Truncate(static_cast<uint64_t>(size)),
                                  SQLITE_IOERR_TRUNCATE);
        },
    .xSync = [](sqlite3_file* f,
                int) { return FileOf(f).Report(FileOf(f).Sync(), SQLITE_IOERR_FSYNC); },
    .xFileSize =
        [](sqlite3_file* f, sqlite3_int64* size) {
          return FileOf(f).Report(FileOf(f).Size(size), SQLITE_IOERR_FSTAT);
        },
    .xLock = [](sqlite3_file*, int) { return SQLITE_OK; },
    .xUnlock = [](sqlite3_file*, int) { return SQLITE_OK; },
    .xCheckReservedLock =
        [](sqlite3_file*, int* held) {
          *held = 0;
          return SQLITE_OK;
        },
    .xFileControl = [](sqlite3_file* f, int operation,
                       void*) { return FileOf(f).Control(operation); },
    .xSectorSize = [](sqlite3_file*) { return static_cast<int>(kPageSize); },
    .xDeviceCharacteristics = [](sqlite3_file*) { return SQLITE_IOCAP_POWERSAFE_OVERWRITE; },
};

int OpenFile(sqlite3_vfs* raw, const char* name, sqlite3_file* handle, int flags, int* out_flags) {
  Vfs& vfs = VfsOf(raw);
  handle->pMethods = nullptr;
  if (name == nullptr) return SQLITE_CANTOPEN;  // Temporary tables are kept in memory.
  OpenMode mode = (flags & SQLITE_OPEN_READONLY) != 0 ? OpenMode::kRead : OpenMode::kReadWrite;
  if ((flags & SQLITE_OPEN_CREATE) != 0) mode = OpenMode::kCreate;
  Result<std::unique_ptr<File>> file = vfs.queue().Open(name, mode);
  if (!file) return vfs.Report(file.error(), SQLITE_CANTOPEN);
  reinterpret_cast<FileHandle*>(handle)->file =
      new CatalogFile(vfs, std::move(*file), (flags & SQLITE_OPEN_MAIN_DB) != 0);
  handle->pMethods = &kFileMethods;
  if (out_flags != nullptr) *out_flags = flags;
  return SQLITE_OK;
}

int DeleteFile(sqlite3_vfs* raw, const char* name, int /*sync_directory*/) {
  Vfs& vfs = VfsOf(raw);
  const Status removed = vfs.queue().Remove(name);
  return removed ? SQLITE_OK : vfs.Report(removed.error(), SQLITE_IOERR_DELETE);
}

int FindFile(sqlite3_vfs* raw, const char* name, int /*flags*/, int* found) {
  const Result<FileInfo> info = VfsOf(raw).env().Stat(name);
  *found = info && info->size > 0 ? 1 : 0;
  if (info || info.Is(Code::kNotFound)) return SQLITE_OK;
  return VfsOf(raw).Report(info.error(), SQLITE_IOERR_ACCESS);
}

}  // namespace

Vfs::Vfs(Env& env)
    : env_(env), name_(fmt::format("archivefs-{}", static_cast<void*>(this))), queue_(env) {
  const sqlite3_vfs* system = sqlite3_vfs_find(nullptr);
  vfs_ = {.iVersion = 1,
          .szOsFile = sizeof(FileHandle),
          .mxPathname = system->mxPathname,
          .zName = name_.c_str(),
          .pAppData = this,
          .xOpen = OpenFile,
          .xDelete = DeleteFile,
          .xAccess = FindFile,
          .xFullPathname =
              [](sqlite3_vfs*, const char* name, int size, char* out) {
                sqlite3_snprintf(size, out, "%s", name);
                return SQLITE_OK;
              },
          .xRandomness = system->xRandomness,
          .xSleep = system->xSleep,
          .xCurrentTime = system->xCurrentTime};
  CHECK(sqlite3_vfs_register(&vfs_, 0) == SQLITE_OK);
}

Vfs::~Vfs() { sqlite3_vfs_unregister(&vfs_); }

int Vfs::Report(const Error& error, int code) {
  if (!error_) error_ = error;
  return code;
}

}  // namespace archivefs
