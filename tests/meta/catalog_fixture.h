#pragma once

#include <gtest/gtest.h>
#include <sys/stat.h>

#include <memory>

#include "meta/catalog.h"
#include "support/result_matchers.h"
#include "support/scratch.h"

namespace archivefs {

// The catalog's paths are relative to its Env, as they are to the cache directories.
class DirectoryEnv final : public Env {
 public:
  explicit DirectoryEnv(Path root) : root_(std::move(root)) {}

  Result<std::unique_ptr<File>> Open(const Path& path, OpenMode mode) override {
    return Posix().Open(root_ / path, mode);
  }
  Status Remove(const Path& path) override { return Posix().Remove(root_ / path); }
  Status Rename(const Path& from, const Path& to) override {
    return Posix().Rename(root_ / from, root_ / to);
  }
  Status MakeDirectory(const Path& path) override { return Posix().MakeDirectory(root_ / path); }
  Status SyncDirectory(const Path& path) override { return Posix().SyncDirectory(root_ / path); }
  Result<std::vector<std::string>> List(const Path& path) override {
    return Posix().List(root_ / path);
  }
  Result<FileInfo> Stat(const Path& path) override { return Posix().Stat(root_ / path); }
  Result<SpaceInfo> Space(const Path& path) override { return Posix().Space(root_ / path); }
  Result<std::unique_ptr<FileLock>> Lock(const Path& path) override {
    return Posix().Lock(root_ / path);
  }

 private:
  const Path root_;
};

class CatalogTest : public testing::Test {
 protected:
  CatalogTest() : env(scratch.path()), catalog(Must(Catalog::Create(env))) {
    Must(catalog->inodes.Insert({.id = kRootInode, .mode = S_IFDIR | 0755, .links = 2}));
    Commit();
  }

  void Commit() const { Must(catalog->Commit(1000)); }

  void Reopen() {
    catalog.reset();
    catalog = Must(Catalog::Open(env));
  }

  InodeId AddFile(std::string_view name) const {
    std::optional<InodeId> id = catalog->NewInodeId();
    if (!id) {
      Must(catalog->ReserveInodeIds());
      Commit();
      id = catalog->NewInodeId();
    }
    Must(catalog->inodes.Insert({.id = id.value(), .mode = S_IFREG | 0644, .links = 1}));
    Must(catalog->names.Insert(kRootInode, name, *id));
    return *id;
  }

  bool Has(std::string_view name) const {
    return Must(catalog->names.Find(kRootInode, name)).has_value();
  }

  std::string Contents(const char* file) { return Must(ReadFile(env, file, kGiB)); }

  ScratchDirectory scratch;
  DirectoryEnv env;
  std::unique_ptr<Catalog> catalog;
};

}  // namespace archivefs
