// Changes that the tables hold in memory.
#include "catalog_fixture.h"
#include "support/faults.h"

namespace archivefs {
namespace {

void Resize(Catalog& catalog, InodeId id, uint64_t size) {
  Inode inode = Must(catalog.inodes.Get(id));
  inode.size = size;
  Must(catalog.inodes.Update(inode));
}

using RowCacheTest = CatalogTest;

TEST_F(RowCacheTest, EveryQuerySeesAHeldChangeAndACommitStoresIt) {
  std::vector<InodeId> files(5000);  // More than are held at once.
  for (size_t i = 0; i < files.size(); ++i) files[i] = AddFile(std::to_string(i));
  const BlobId blob = catalog->blobs.NewId();
  Must(catalog->blobs.Insert({.id = blob}));
  Commit();
  for (const InodeId file : files) Resize(*catalog, file, Raw(file));
  Must(catalog->blobs.Modify(blob, [](Blob& row) { row.length = 7; }));
  for (int round = 0; round < 2; ++round) {
    const auto entries = Must(catalog->names.List(kRootInode, 0, files.size()));
    EXPECT_EQ(std::ranges::count_if(entries,
                                    [](const auto& e) { return e.inode.size == Raw(e.inode.id); }),
              files.size());
    EXPECT_EQ(Must(catalog->blobs.Logged()).at(0).length, 7);
    Commit();
    Reopen();
  }
}

TEST_F(RowCacheTest, AFileKnownToHaveNoAttributeCanGetOne) {
  const InodeId file = AddFile("file");
  EXPECT_EQ(Must(catalog->inodes.FindXattr(file, "user.a")), std::nullopt);
  Must(catalog->inodes.SetXattr(file, "user.a", "b"));
  EXPECT_EQ(Must(catalog->inodes.FindXattr(file, "user.a")), "b");
}

// Else a file would keep its new size and lose its new extents, and read as zeros.
TEST(RowCache, GoesBackWithATransactionThatSqliteUndoes) {
  FakeEnv env;
  env.MakeDirectories("/cache");
  const auto directory = MakeDirectoryEnv(env, "/cache");
  auto catalog = Must(Catalog::Create(*directory));
  Must(catalog->inodes.Insert({.id = kRootInode, .size = 1}));
  Must(catalog->Commit(1));
  catalog.reset();
  catalog = Must(Catalog::Open(*directory));
  Resize(*catalog, kRootInode, 2);
  // SQLite undoes the transaction when a change cannot read the page that it needs.
  env.SetFault(FailUnder("/cache", FakeEnv::Op::kRead));
  EXPECT_FALSE(catalog->names.Insert(kRootInode, "name", kRootInode));
  env.SetFault(nullptr);
  EXPECT_EQ(Must(catalog->inodes.Get(kRootInode)).size, 1);
}

}  // namespace
}  // namespace archivefs
