#pragma once

#include <gtest/gtest.h>
#include <sys/stat.h>

#include <memory>

#include "base/directory_env.h"
#include "meta/catalog.h"
#include "support/result_matchers.h"
#include "support/scratch.h"

namespace archivefs {

class CatalogTest : public testing::Test {
 protected:
  CatalogTest() : catalog(Must(Catalog::Create(env))) {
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
  // The catalog's paths are relative to its Env, as they are to the cache directories.
  const std::unique_ptr<Env> directory = MakeDirectoryEnv(Env::Posix(), scratch.path());
  Env& env = *directory;
  std::unique_ptr<Catalog> catalog;
};

}  // namespace archivefs
