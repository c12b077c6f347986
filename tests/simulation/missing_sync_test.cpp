// Takes each kind of sync out in turn. The simulation has to notice.
#include <fmt/core.h>
#include <gtest/gtest.h>

#include <array>
#include <map>
#include <string>
#include <string_view>
#include <utility>

#include "simulation.h"

namespace archivefs {
namespace {

constexpr uint64_t kSeedsToSearch = 3000;

// Names what a sync is for. A directory's is told by the file that was last synced in it.
class SyncNamer {
 public:
  std::string_view operator()(FakeEnv::Op op, const Path& path) {
    if (op == FakeEnv::Op::kSyncDirectory) {
      return OfDirectory(path, std::exchange(last_synced_[path], ""));
    }
    last_synced_[path.parent_path()] = path.filename().string();
    return OfFile(path);
  }

 private:
  static std::string_view OfFile(const Path& path) {
    const Path directory = path.parent_path().filename();
    if (directory == "shards") return path.extension() == ".new" ? "RepairedShard" : "Shard";
    if (directory == "catalog") return "Backup";
    if (directory == "archivefs") return path.stem() == "config" ? "" : "DiskLabel";
    if (path.string().starts_with("/cache2/")) {
      if (directory == "blobs") return "MirroredLogBlob";
      return path.filename() == "catalog.db-wal" ? "MirroredWal" : "";
    }
    if (directory == "blobs") return "LogBlob";
    if (path == "/cache1/catalog.db-wal") return "Wal";
    if (path == "/cache1/catalog.db") return "Checkpoint";
    if (path == "/cache1/label.spare") return "CacheLabel";
    return directory == "etc" ? "Configuration" : "";
  }

  static std::string_view OfDirectory(const Path& path, std::string_view file) {
    if (path.filename() == "shards") {
      if (file.empty()) return "GarbageDirectory";
      return file.ends_with(".new") ? "RepairedShardRename" : "ShardDirectory";
    }
    if (path.filename() == "catalog") return "BackupDirectory";
    if (path.filename() == "archivefs" || path.parent_path() == "/disks") return "NewDiskDirectory";
    if (path == "/cache1/blobs") return "LogDirectory";
    if (path == "/cache2/blobs") return "MirroredLogDirectory";
    if (path == "/cache1") return "WalDirectory";
    return path == "/etc" ? "ConfigurationRename" : "";
  }

  std::map<Path, std::string> last_synced_;
};

struct SyncKind {
  const char* name;
  uint64_t first_seed;  // Only a short cut: one that noticed when this was written.
};

class MissingSync : public testing::TestWithParam<SyncKind> {};

TEST_P(MissingSync, BreaksAPromise) {
  const SyncKind kind = GetParam();
  for (uint64_t seed = kind.first_seed; seed < kind.first_seed + kSeedsToSearch; ++seed) {
    if (seed % kLongSeedInterval == 0) continue;
    SyncNamer namer;
    const Outcome outcome = Simulate(
        seed, [&](FakeEnv::Op op, const Path& path) { return namer(op, path) == kind.name; });
    // It counts only if the seed passes with the sync in place.
    if (!outcome.violation || Simulate(seed).violation) continue;
    if (seed != kind.first_seed) fmt::print("{} is noticed by {}", kind.name, outcome.Describe(0));
    return;
  }
  FAIL() << "no seed noticed";
}

constexpr auto kSyncKinds = std::to_array<SyncKind>({
    {"LogBlob", 15},
    {"LogDirectory", 15},
    {"Wal", 10},
    {"WalDirectory", 28},
    {"Checkpoint", 7},
    {"Shard", 6},
    {"ShardDirectory", 3},
    {"Backup", 7},
    {"BackupDirectory", 11},
    {"RepairedShard", 191},
    {"RepairedShardRename", 1090},
    {"GarbageDirectory", 15},
    {"MirroredLogBlob", 39},
    {"MirroredLogDirectory", 39},
    {"MirroredWal", 3},
    {"CacheLabel", 21},
    {"DiskLabel", 31},
    {"NewDiskDirectory", 15},
    {"Configuration", 28},
    {"ConfigurationRename", 122},
});

INSTANTIATE_TEST_SUITE_P(Of, MissingSync, testing::ValuesIn(kSyncKinds),
                         [](const auto& instance) { return instance.param.name; });

}  // namespace
}  // namespace archivefs
