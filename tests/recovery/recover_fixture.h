// Disasters for a TestPool, shared by the tests of recovery and extraction.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "../pool/test_pool.h"
#include "pool/maintenance/destage.h"
#include "pool/ondisk/backup_files.h"
#include "pool/ondisk/disk_store.h"
#include "pool/recovery/recover.h"

namespace archivefs::disaster {

// Groups of d1 to d3 and d4 to d6, of which one can spin at a time.
inline TestShape TwoGroups() {
  return {.data = 2, .parity = 1, .group_size = 3, .power_keys = "max_spinning = 3"};
}

inline void FlushTo(TestPool& test, uint32_t group) {
  Must(test->array().manager.Wake(GroupId{group}, Priority::kForeground, {}));
  Must(test->destager().Destage(DestageScope::kAll, {}, GroupId{group}));
}

inline std::vector<size_t> DisksOf(TestPool& test, uint32_t group) {
  std::vector<size_t> numbers;
  const MetaStore::ReadTxn catalog = test.meta().Lock();
  for (const Disk& disk : catalog->disks.all()) {
    if (Raw(disk.group) == group) numbers.push_back(Raw(disk.id) + 1);
  }
  return numbers;
}

inline void EmptyCache(TestPool& test, const Path& cache = "/cache1") {
  test.env.RemoveTree(cache);
  test.env.AddDevice(cache, kGiB);
}

inline RecoverReport MustRecover(TestPool& test) {
  RecoverReport report = Must(Recover(test.config(), {}, test.platform()));
  EXPECT_EQ(test.spinning(), 0);
  return report;
}

// For the one read that comes before the limits are known.
inline void SpinByHand(TestPool& test, size_t disk) {
  const Config config{.disks = {{.path = TestPool::DiskPath(disk)}}};
  Must(test.platform().make_power(config, 0)->Start({}));
}

inline std::vector<BackupName> BackupsOn(TestPool& test, size_t disk) {
  std::vector<BackupName> names;
  test.Look([&] { names = Must(ListBackups(DiskStore(test.env, TestPool::DiskPath(disk)))); });
  return names;
}

inline void SpoilBackup(TestPool& test, const BackupName& name, const std::vector<size_t>& disks) {
  for (const size_t disk : disks) {
    test.env.FlipBit(BackupDirectory(TestPool::DiskPath(disk)) / name.ToString(), 20);
  }
}

inline std::map<Path, std::string> FilesUnder(TestPool& test, const Path& top) {
  std::map<Path, std::string> files;
  test.Look([&] {
    for (const Path& path : test.env.Files(top)) {
      if (path.filename() != "reserve") files[path] = Must(ReadFile(test.env, path, kGiB));
    }
  });
  return files;
}

inline bool IsSetAside(TestPool& test, std::string_view bytes) {
  for (const auto& [path, contents] : FilesUnder(test, "/cache1")) {
    if (path.string().find("set-aside") != std::string::npos &&
        contents.find(bytes) != std::string::npos) {
      return true;
    }
  }
  return false;
}

inline std::vector<std::string> PathsIn(const LostFiles& lost) {
  std::vector<std::string> paths;
  for (const LostFile& file : lost.files) paths.push_back(file.path);
  return paths;
}

inline auto Mentions(const std::string& text) {
  return testing::Contains(testing::HasSubstr(text));
}

}  // namespace archivefs::disaster
