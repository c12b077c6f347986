// Grows a pool through the library, and then times each kind of operation in it.
//
//   growpool CONFIG FROM TO     The pool has FROM of its files, and is to have TO.
//   growpool --snapshots CONFIG TWIN FILES
//                               Both pools have FILES files. Only the first gets snapshots.
//
// Files have 100 bytes each, in directories of a thousand. It prints a name and a figure on each
// line.
#include <sys/resource.h>
#include <sys/stat.h>

#include <algorithm>
#include <functional>
#include <map>
#include <string>
#include <vector>

#include "base/scramble.h"
#include "config/loader.h"
#include "pool/pool.h"
#include "pool/posix/attributes.h"
#include "pool/posix/create.h"
#include "pool/posix/names.h"
#include "pool/posix/rename.h"
#include "pool/txn/snapshots.h"

namespace archivefs {
namespace {

constexpr uint64_t kFilesInDirectory = 1000;
constexpr uint64_t kFileSize = 100;
constexpr uint64_t kOperationsInRound = 5000;
constexpr uint64_t kRounds = 7;
constexpr std::array<uint64_t, 2> kRuns = {50, 1};
constexpr uint64_t kSnapshots = 1000;
constexpr uint64_t kFilesChangedPerSnapshot = 100;

// The time of each round, by the name of the figure.
using Timings = std::map<std::string, std::vector<Duration>>;

void PrintMedians(Timings timings, const char* prefix = "") {
  for (auto& timing : timings) {
    std::vector<Duration>& rounds = timing.second;
    std::sort(rounds.begin(), rounds.end());
    fmt::print("{}{} {:.2f}\n", prefix, timing.first,
               std::chrono::duration<double, std::micro>(rounds[rounds.size() / 2]).count() /
                   kOperationsInRound);
  }
}

std::string NameOf(uint64_t file) {
  return fmt::format("IMG_{:08x}.jpg", static_cast<uint32_t>(Scramble(file) << 12 | file % 4096));
}

class Grower {
 public:
  explicit Grower(Pool& pool) : pool_(pool), meta_(pool.meta()) {}

  Status Grow(uint64_t from, uint64_t to) {
    for (uint64_t number = 0; number * kFilesInDirectory < to; ++number) {
      const std::string name = std::to_string(number);
      const std::optional<Inode> found = TRY(Lookup(meta_, kRootInode, name));
      directories_.push_back(found ? found->id
                                   : TRY(MakeNode(meta_, {}, kRootInode, name, S_IFDIR | 0755)).id);
      const uint64_t first = number * kFilesInDirectory;
      for (uint64_t file = std::max(first, from); file < std::min(first + kFilesInDirectory, to);
           ++file) {
        TRY(Make(directories_.back(), NameOf(file)));
      }
      const Path wal = pool_.config()->pool.cache[0] / kCatalogWalFile;
      largest_wal_ = std::max(largest_wal_, pool_.env().Stat(wal).value_or(FileInfo()).size);
    }
    files_ = to;
    return meta_.Commit();
  }

  // Replaces some scattered files, as rsync does. Each `round` has other files.
  Status ReplaceFiles(uint64_t round) {
    for (uint64_t i = 0; i < kFilesChangedPerSnapshot; ++i) {
      const uint64_t file = Scramble(~(round * kFilesChangedPerSnapshot + i)) % files_;
      const InodeId directory = DirectoryOf(file);
      const Inode old = TRY(Lookup(meta_, directory, NameOf(file))).value_or(Inode());
      TRY(Make(directory, ".new"));
      TRY(Rename(meta_, directory, ".new", directory, NameOf(file)));
      TRY(PurgeIfOrphan(meta_, old.id));
    }
    return meta_.Commit();
  }

  // Times one round of each operation. They go to runs of that many neighbours, each at a random
  // place. Runs of one are the worst case for the catalog's cache.
  Status TimeRound(uint64_t run) {
    run_ = run;
    ++round_;
    const auto find = [&](uint64_t file) -> Result<Inode> {
      const std::optional<Inode> inode = TRY(Lookup(meta_, DirectoryOf(file), NameOf(file)));
      if (!inode) return Fail(Code::kNotFound, "file {} is missing", file);
      return *inode;
    };
    TRY(Time("lookup", [&](uint64_t file, const std::string&) -> Status {
      TRY(find(file));
      return {};
    }));
    TRY(Time("read", [&](uint64_t file, const std::string&) -> Status {
      const InodeId id = TRY(find(file)).id;
      TRY(pool_.reader().ReadNow({id, 0, kFileSize}));
      return {};
    }));
    TRY(Time("chmod", [&](uint64_t file, const std::string&) -> Status {
      TRY(SetAttributes(meta_, TRY(find(file)).id, {.mode = 0600}));
      return {};
    }));
    // These three see the same files, and together leave the pool as it was.
    TRY(Time("create", [&](uint64_t file, const std::string& name) {
      return Make(DirectoryOf(file), "." + name);
    }));
    TRY(Time("rename", [&](uint64_t file, const std::string& name) -> Status {
      TRY(Rename(meta_, DirectoryOf(file), "." + name, DirectoryOf(file), name,
                 RenameMode::kReplace));
      return {};
    }));
    TRY(Time("unlink", [&](uint64_t file, const std::string& name) -> Status {
      const Inode inode = TRY(Lookup(meta_, DirectoryOf(file), name)).value_or(Inode());
      TRY(Unlink(meta_, DirectoryOf(file), name));
      return PurgeIfOrphan(meta_, inode.id);
    }));
    return Time("overwrite", [&](uint64_t file, const std::string&) -> Status {
      const InodeId id = TRY(find(file)).id;
      TRY(pool_.writer().Write({id, 0, AsBytes(contents_)}));
      return {};
    });
  }

  const Timings& timings() const { return timings_; }

  uint64_t largest_wal() const { return largest_wal_; }

 private:
  InodeId DirectoryOf(uint64_t file) const { return directories_[file / kFilesInDirectory]; }

  Status Make(InodeId directory, const std::string& name) {
    const Inode inode = TRY(MakeNode(meta_, {}, directory, name, S_IFREG | 0644));
    TRY(pool_.writer().Write({inode.id, 0, AsBytes(contents_)}));
    return {};
  }

  // The commit counts as part of the round. Each round has other files than the rounds before.
  Status Time(const char* name,
              const std::function<Status(uint64_t, const std::string&)>& operation) {
    const Instant start = pool_.clock().Now();
    for (uint64_t done = round_ * kOperationsInRound; done < (round_ + 1) * kOperationsInRound;
         ++done) {
      TRY(operation((Scramble(done / run_) % files_ + done % run_) % files_, std::to_string(done)));
    }
    TRY(meta_.Commit());
    timings_[fmt::format("{}_{}", name, run_)].push_back(pool_.clock().Now() - start);
    return {};
  }

  Pool& pool_;
  MetaStore& meta_;
  const std::string contents_ = std::string(kFileSize, 'x');
  std::vector<InodeId> directories_;
  uint64_t files_ = 0;
  uint64_t run_ = 1;
  uint64_t round_ = 0;
  Timings timings_;
  uint64_t largest_wal_ = 0;
};

// Else the times would depend on how much of it the kernel happens to have kept.
Status BringIntoPageCache(const Path& path) {
  const auto file = TRY(Env::Posix().Open(path, OpenMode::kRead));
  const Buffer buffer(kMiB);
  for (uint64_t offset = 0; TRY(file->Read(offset, buffer.span())) > 0;) offset += kMiB;
  return {};
}

Result<std::unique_ptr<Pool>> OpenPool(const Path& config) {
  return Pool::Open(TRY(LoadConfig(Env::Posix(), config)), Pool::Mode::kCommand);
}

Status GrowAndTime(const Path& config, uint64_t from, uint64_t to) {
  const auto pool = TRY(OpenPool(config));
  Grower grower(*pool);
  TRY(grower.Grow(from, to));
  const uint64_t catalog_bytes = pool->meta().Lock()->size();
  const Path cache = pool->config()->pool.cache[0];
  TRY(BringIntoPageCache(cache / kCatalogFile));
  for (const uint64_t run : kRuns) {
    for (uint64_t round = 0; round < kRounds; ++round) TRY(grower.TimeRound(run));
  }
  PrintMedians(grower.timings());
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  fmt::print("catalog_bytes {}\nwal_bytes {}\npeak_kib {}\n", catalog_bytes, grower.largest_wal(),
             usage.ru_maxrss);
  return pool->Close();
}

// Both pools go through the same changes and are flushed. Their rounds then take turns, so that
// whatever else slows the machine down slows both.
Status CompareWithSnapshots(const Path& config, const Path& twin_config, uint64_t files) {
  const auto pool = TRY(OpenPool(config));
  const auto twin_pool = TRY(OpenPool(twin_config));
  Grower grower(*pool);
  Grower twin(*twin_pool);
  TRY(grower.Grow(files, files));
  TRY(twin.Grow(files, files));

  std::vector<double> milliseconds;
  for (uint64_t number = 0; number < kSnapshots; ++number) {
    const Instant start = pool->clock().Now();
    TRY(CreateSnapshot(pool->meta(), std::to_string(number)));
    milliseconds.push_back(
        std::chrono::duration<double, std::milli>(pool->clock().Now() - start).count());
    TRY(grower.ReplaceFiles(number));
    TRY(twin.ReplaceFiles(number));
  }
  TRY(CreateSnapshot(pool->meta(), "last"));
  std::sort(milliseconds.begin(), milliseconds.end());
  fmt::print("median_ms {:.2f}\nlongest_ms {:.2f}\n", milliseconds[kSnapshots / 2],
             milliseconds.back());

  for (Pool* each : {pool.get(), twin_pool.get()}) {
    TRY(each->Flush({}));
    TRY(BringIntoPageCache(each->config()->pool.cache[0] / kCatalogFile));
  }
  for (const uint64_t run : kRuns) {
    for (uint64_t round = 0; round < kRounds; ++round) {
      TRY(grower.TimeRound(run));
      TRY(twin.TimeRound(run));
    }
  }
  PrintMedians(grower.timings(), "with_");
  PrintMedians(twin.timings(), "without_");
  TRY(twin_pool->Close());
  return pool->Close();
}

}  // namespace
}  // namespace archivefs

int main(int argc, char** argv) {
  const bool compares = argc == 5 && std::string_view(argv[1]) == "--snapshots";
  if (argc != 4 && !compares) return 2;
  const archivefs::Status done =
      compares ? archivefs::CompareWithSnapshots(argv[2], argv[3], std::stoull(argv[4]))
               : archivefs::GrowAndTime(argv[1], std::stoull(argv[2]), std::stoull(argv[3]));
  if (!done) fmt::print(stderr, "growpool: {}\n", done.error().message);
  return done ? 0 : 1;
}
