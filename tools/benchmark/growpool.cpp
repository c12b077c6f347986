// Grows a pool through the library, and then times each kind of operation in it.
//
//   growpool CONFIG FROM TO     The pool has FROM of its files, and is to have TO.
//
// Files have 100 bytes each, in directories of a thousand. It prints a name and a figure on each
// line.
#include <sys/resource.h>
#include <sys/stat.h>

#include <algorithm>
#include <functional>
#include <string>
#include <vector>

#include "base/scramble.h"
#include "config/loader.h"
#include "pool/pool.h"
#include "pool/posix/attributes.h"
#include "pool/posix/create.h"
#include "pool/posix/names.h"
#include "pool/posix/rename.h"

namespace archivefs {
namespace {

constexpr uint64_t kFilesInDirectory = 1000;
constexpr uint64_t kFileSize = 100;
constexpr uint64_t kOperationsInRound = 5000;
constexpr uint64_t kRounds = 7;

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

  // They go to runs of that many neighbours, each at a random place. Runs of one are the worst case
  // for the catalog's cache.
  Status TimeOperations(uint64_t run) {
    run_ = run;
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
    return Time("unlink", [&](uint64_t file, const std::string& name) -> Status {
      const Inode inode = TRY(Lookup(meta_, DirectoryOf(file), name)).value_or(Inode());
      TRY(Unlink(meta_, DirectoryOf(file), name));
      return PurgeIfOrphan(meta_, inode.id);
    });
  }

  uint64_t largest_wal() const { return largest_wal_; }

 private:
  InodeId DirectoryOf(uint64_t file) const { return directories_[file / kFilesInDirectory]; }

  Status Make(InodeId directory, const std::string& name) {
    const Inode inode = TRY(MakeNode(meta_, {}, directory, name, S_IFREG | 0644));
    TRY(pool_.writer().Write({inode.id, 0, AsBytes(contents_)}));
    return {};
  }

  // Prints the median round's microseconds for each, its share of the commit included.
  Status Time(const char* name,
              const std::function<Status(uint64_t, const std::string&)>& operation) {
    std::vector<Duration> rounds;
    for (uint64_t done = 0; rounds.size() < kRounds;) {
      const Instant start = pool_.clock().Now();
      for (const uint64_t end = done + kOperationsInRound; done < end; ++done) {
        TRY(operation((Scramble(done / run_) % files_ + done % run_) % files_,
                      std::to_string(done)));
      }
      TRY(meta_.Commit());
      rounds.push_back(pool_.clock().Now() - start);
    }
    std::sort(rounds.begin(), rounds.end());
    fmt::print("{}_{} {:.2f}\n", name, run_,
               std::chrono::duration<double, std::micro>(rounds[kRounds / 2]).count() /
                   kOperationsInRound);
    return {};
  }

  Pool& pool_;
  MetaStore& meta_;
  const std::string contents_ = std::string(kFileSize, 'x');
  std::vector<InodeId> directories_;
  uint64_t files_ = 0;
  uint64_t run_ = 1;
  uint64_t largest_wal_ = 0;
};

// Else the times would depend on how much of it the kernel happens to have kept.
Status BringIntoPageCache(const Path& path) {
  const auto file = TRY(Env::Posix().Open(path, OpenMode::kRead));
  const Buffer buffer(kMiB);
  for (uint64_t offset = 0; TRY(file->Read(offset, buffer.span())) > 0;) offset += kMiB;
  return {};
}

Status GrowAndTime(const Path& config, uint64_t from, uint64_t to) {
  const auto pool = TRY(Pool::Open(TRY(LoadConfig(Env::Posix(), config)), Pool::Mode::kCommand));
  Grower grower(*pool);
  TRY(grower.Grow(from, to));
  const uint64_t catalog_bytes = pool->meta().Lock()->size();
  const Path cache = pool->config()->pool.cache[0];
  TRY(BringIntoPageCache(cache / kCatalogFile));
  TRY(grower.TimeOperations(50));
  TRY(grower.TimeOperations(1));
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  fmt::print("catalog_bytes {}\nwal_bytes {}\npeak_kib {}\n", catalog_bytes, grower.largest_wal(),
             usage.ru_maxrss);
  return pool->Close();
}

}  // namespace
}  // namespace archivefs

int main(int argc, char** argv) {
  if (argc != 4) return 2;
  const archivefs::Status done =
      archivefs::GrowAndTime(argv[1], std::stoull(argv[2]), std::stoull(argv[3]));
  if (!done) fmt::print(stderr, "growpool: {}\n", done.error().message);
  return done ? 0 : 1;
}
