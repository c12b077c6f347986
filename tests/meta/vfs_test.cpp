// Reads through the VFS directly, in the ways that any version of SQLite might.
#include "meta/sqlite/vfs.h"

#include "catalog_fixture.h"
#include "meta/sqlite/pages.h"

namespace archivefs {
namespace {

// One file that is open through a Vfs.
class VfsFile {
 public:
  VfsFile(Env& env, const char* name, int kind) : vfs_(env) {
    sqlite3_vfs* raw = sqlite3_vfs_find(vfs_.name());
    storage_.resize(static_cast<size_t>(raw->szOsFile));
    const int flags = kind | SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE;
    EXPECT_EQ(raw->xOpen(raw, name, file(), flags, nullptr), SQLITE_OK);
  }
  ~VfsFile() { file()->pMethods->xClose(file()); }

  void Write(int offset, const std::string& data) {
    EXPECT_EQ(file()->pMethods->xWrite(file(), data.data(), static_cast<int>(data.size()), offset),
              SQLITE_OK);
    EXPECT_EQ(file()->pMethods->xSync(file(), 0), SQLITE_OK);
  }

  // Returns SQLite's result code and the bytes.
  std::pair<int, std::string> Read(int offset, int size) {
    std::string data(static_cast<size_t>(size), '?');
    const int code = file()->pMethods->xRead(file(), data.data(), size, offset);
    return {code, data};
  }

 private:
  sqlite3_file* file() { return reinterpret_cast<sqlite3_file*>(storage_.data()); }

  Vfs vfs_;
  std::vector<uint64_t> storage_;
};

class VfsTest : public CatalogTest {
 protected:
  static constexpr int kPage = kPageSize;

  void Damage(const char* name, uint64_t offset) {
    Must(Must(env.Open(name, OpenMode::kReadWrite))->Write(offset, AsBytes("rot")));
  }
};

TEST_F(VfsTest, EveryReadOfTheMainFileIsVerified) {
  VfsFile file(env, "main", SQLITE_OPEN_MAIN_DB);
  for (int page = 0; page < 3; ++page) file.Write(page * kPage, std::string(kPageSize, 'a'));
  const std::string stored = Contents("main");
  const std::vector<std::pair<int, int>> reads = {{kPage, kPage},  {kPage, kPage - 4},
                                                  {kPage, 1022},   {kPage + 7, 1},
                                                  {kPage - 9, 20}, {0, 3 * kPage}};
  for (const auto& [offset, size] : reads) {
    const std::string wanted =
        stored.substr(static_cast<size_t>(offset), static_cast<size_t>(size));
    EXPECT_TRUE(file.Read(offset, size) == std::pair(SQLITE_OK, wanted)) << offset << " " << size;
  }
  Damage("main", kPage + 500);
  for (const auto& [offset, size] : reads) {
    EXPECT_EQ(file.Read(offset, size).first, SQLITE_IOERR_DATA) << offset << " " << size;
  }
  EXPECT_EQ(file.Read(2 * kPage, 1022).first, SQLITE_OK);
  EXPECT_EQ(file.Read(3 * kPage, 1022).first, SQLITE_IOERR_DATA) << "the file was cut short";
}

TEST_F(VfsTest, AHeaderOnADamagedPageReadsAsAbsent) {
  VfsFile file(env, "main", SQLITE_OPEN_MAIN_DB);
  file.Write(0, std::string(kPageSize, 'a'));
  Damage("main", 30);
  EXPECT_EQ(file.Read(0, 100), std::pair(SQLITE_IOERR_SHORT_READ, std::string(100, '\0')));
  EXPECT_EQ(file.Read(0, kPage).first, SQLITE_IOERR_DATA);
}

TEST_F(VfsTest, AFirstPageThatACheckpointToreComesFromTheWal) {
  AddFile("file");
  Must(catalog->SetSetting("growth", std::string(5 * kPageSize, 'a')));
  Commit();
  catalog->SetClean(false);
  catalog.reset();
  Damage(kCatalogFile, 2000);
  catalog = Must(Catalog::Open(env));
  Reopen();
  EXPECT_TRUE(Has("file"));
  EXPECT_EQ(Must(catalog->Setting("growth")), std::string(5 * kPageSize, 'a'));
}

TEST_F(VfsTest, EveryReadOfAPageInTheWalIsVerified) {
  VfsFile file(env, "wal", SQLITE_OPEN_WAL);
  file.Write(0, std::string(56, 'h'));
  file.Write(56, std::string(kPageSize, 'a'));
  EXPECT_EQ(file.Read(54, 4), std::pair(SQLITE_OK, std::string("hhaa")));
  Damage("wal", 3000);
  EXPECT_EQ(file.Read(32, 24).first, SQLITE_OK);
  EXPECT_EQ(file.Read(56, 100).first, SQLITE_IOERR_DATA);
  EXPECT_EQ(file.Read(32, 24 + kPage).first, SQLITE_IOERR_DATA);
}

}  // namespace
}  // namespace archivefs
