#include "sample_pool.h"

#include <sys/stat.h>

#include <algorithm>

#include "base/coding.h"
#include "pool/ondisk/backup_files.h"
#include "pool/ondisk/cache_directories.h"
#include "pool/posix/attributes.h"
#include "pool/posix/create.h"
#include "pool/posix/names.h"
#include "pool/posix/rename.h"
#include "pool/posix/xattrs.h"
#include "pool/scrub/scrub.h"
#include "pool/status.h"
#include "pool/txn/tree_walk.h"
#include "spinmgr/device/subprocess.h"
#include "support/scratch.h"

namespace archivefs {
namespace {

constexpr const char* kSampleConfig = "/pool/pool.toml";
constexpr uint64_t kTruncatedSize = 100'000;

void CopyDirectory(const Path& from, FakeEnv& env, const Path& to) {
  env.MakeDirectories(to);
  for (const std::string& name : Must(Env::Posix().List(from))) {
    if (Must(Env::Posix().Stat(from / name)).is_directory) {
      CopyDirectory(from / name, env, to / name);
    } else {
      Must(ReplaceFile(env, to / name, Must(ReadFile(Env::Posix(), from / name, kGiB))));
    }
  }
}

// Each format is unpacked once, because some tests need hundreds of copies.
const Path& UnpackedSample(uint32_t format) {
  static std::map<uint32_t, ScratchDirectory> unpacked;
  const auto [entry, is_new] = unpacked.try_emplace(format);
  if (is_new) UnpackSample(format, entry->second.path());
  return entry->second.path();
}

Inode InodeAt(Pool& pool, const std::string& path) { return Must(ResolvePath(pool.meta(), path)); }

void Delete(Pool& pool, const std::string& name) {
  const InodeId file = InodeAt(pool, name).id;
  Must(Unlink(pool.meta(), kRootInode, name));
  Must(PurgeIfOrphan(pool.meta(), file));
}

}  // namespace

std::string CountTo(int last) {
  std::string text;
  for (int number = 1; number <= last; ++number) text += std::to_string(number) + "\n";
  return text;
}

void UnpackSample(uint32_t format, const Path& top) {
  const std::string archive = fmt::format("{}/tests/data/format-{}.tar.gz", SOURCE_DIR, format);
  Must(RunCommand({"tar", "-xzf", archive, "-C", top.string()}, 1min, {}));
}

std::string ContentsOf(Pool& pool, const std::string& path) {
  const Inode inode = InodeAt(pool, path);
  return Must(pool.reader().ReadNow({inode.id, 0, inode.size}));
}

void ExpectFlushedFiles(Pool& pool) {
  static const std::string kCold = CountTo(kColdLines);
  EXPECT_TRUE(ContentsOf(pool, "dir/cold") == kCold);
  EXPECT_EQ(ContentsOf(pool, "second"), "second flush\n");
  EXPECT_TRUE(ContentsOf(pool, "sparse") == std::string(500'000, '\0') + "end");
  const Inode cold = InodeAt(pool, "dir/cold");
  EXPECT_EQ(InodeAt(pool, "hard").id, cold.id);
  EXPECT_EQ(cold.mode & 07777, 0640);
  EXPECT_EQ(cold.mtime, (Timestamp{1'000'000'000, 123'456'789}));
  EXPECT_EQ(Must(GetXattr(pool.meta(), cold.id, "user.colour")), "blue");
  EXPECT_EQ(Must(ReadSymlink(pool.meta(), InodeAt(pool, "soft").id)), "dir/cold");
  EXPECT_EQ(ErrnoOf(ResolvePath(pool.meta(), "deleted")), ENOENT);
}

SamplePool::SamplePool(uint32_t format, uint64_t seed) : env(seed) {
  env.AddDevice(kCache, kGiB);
  CopyDirectory(UnpackedSample(format), env, "/pool");
}

Config SamplePool::config() { return Must(LoadConfig(env, kSampleConfig)); }

void SamplePool::AddMirror() {
  constexpr std::string_view kOneCache = R"(["cache"])";
  std::string text = config().text;
  text.replace(text.find(kOneCache), kOneCache.size(), R"(["cache", "mirror"])");
  Must(ReplaceFile(env, kSampleConfig, text));
  env.AddDevice(kMirror, kGiB);
  EXPECT_TRUE(Must(LoadMirror(env, config(), true))->Directories().at(1).healthy);
}

Status SamplePool::Open() {
  const Config loaded = TRY(LoadConfig(env, kSampleConfig));
  pool_ = TRY(Pool::Open(loaded, Pool::Mode::kStepped, platform()));
  return {};
}

void SamplePool::Close() {
  Must(pool_->Close());
  pool_.reset();
}

Result<RecoverReport> SamplePool::Recover() { return archivefs::Recover(config(), {}, platform()); }

void SamplePool::Put(const std::string& name, const std::string& contents) const {
  const InodeId file = Must(MakeNode(pool_->meta(), {}, kRootInode, name, S_IFREG | 0644)).id;
  EXPECT_EQ(Must(pool_->writer().Write({file, 0, AsBytes(contents)})), contents.size());
  pool_->writer().Finish(file);
}

void SamplePool::ChangeOldRows() const {
  MetaStore& meta = pool_->meta();
  const InodeId cold = InodeAt(*pool_, "dir/cold").id;
  Must(SetAttributes(meta, cold, {.mode = 0600, .size = kTruncatedSize}));
  Must(SetXattr(meta, {}, cold, "user.colour", "red"));
  Must(Rename(meta, kRootInode, "hard", kRootInode, "renamed"));
  Delete(*pool_, "soft");
  Delete(*pool_, "second");  // The only file in its blob, so the blob and its shards go too.
  Must(meta.Commit());
}

void SamplePool::ExpectChangedFiles() const {
  static const std::string kTruncated = CountTo(kColdLines).substr(0, kTruncatedSize);
  EXPECT_TRUE(ContentsOf(*pool_, "renamed") == kTruncated);
  const Inode cold = InodeAt(*pool_, "dir/cold");
  EXPECT_EQ(cold.mode & 07777, 0600);
  EXPECT_EQ(Must(GetXattr(pool_->meta(), cold.id, "user.colour")), "red");
  for (const char* gone : {"hard", "soft", "second"}) {
    EXPECT_EQ(ErrnoOf(ResolvePath(pool_->meta(), gone)), ENOENT) << gone;
  }
  EXPECT_TRUE(ContentsOf(*pool_, "sparse") == std::string(500'000, '\0') + "end");
  EXPECT_EQ(ContentsOf(*pool_, "logged"), CountTo(1000));
}

void SamplePool::ExpectOriginalFiles() const {
  ExpectFlushedFiles(*pool_);
  EXPECT_EQ(ContentsOf(*pool_, "logged"), CountTo(1000));
}

void SamplePool::ExpectSound() const {
  EXPECT_THAT(Must(Must(pool_->meta().CreateImage({})).file->Audit({})), testing::IsEmpty());
  const ScrubReport scrub = Must(pool_->Scrub({.percent = 100}, {}));
  EXPECT_GT(scrub.verified_bytes, 0);
  EXPECT_TRUE(scrub.all_well()) << scrub.damaged << " damaged; "
                                << testing::PrintToString(scrub.problems);
  EXPECT_EQ(Must(GetStatus(*pool_)).health, Health::kOk);
}

void SamplePool::ChangeFlushAndRecover() {
  Put("new", "written after the upgrade");
  Must(pool_->Flush({}));
  ChangeOldRows();
  Must(pool_->Flush({}));
  // Otherwise the recovery would replay no change to an old row.
  ASSERT_FALSE(std::ranges::max(Must(ListBackups(DiskStore(env, "/pool/d2")))).is_copy());
  Close();
  for (const Path& cache : config().pool.cache) env.RemoveTree(cache);

  const RecoverReport report = Must(Recover());
  EXPECT_EQ(report.source, RecoverySource::kDisks);
  ASSERT_THAT(report.warnings, testing::IsEmpty());
  Must(Open());
  ExpectChangedFiles();
  EXPECT_EQ(ContentsOf(*pool_, "new"), "written after the upgrade");
  ExpectSound();
}

std::map<std::string, std::string> SamplePool::FilesIn(const Path& directory) {
  std::map<std::string, std::string> files;
  for (const Path& path : env.Files(directory)) {
    files[path.filename().string()] = Must(ReadFile(env, path, kGiB));
  }
  return files;
}

uint32_t SamplePool::VersionOf(const Path& file) {
  const std::string bytes = Must(ReadFile(env, file, kGiB));
  return Must(DecodeFrame(bytes.substr(0, 8), UINT32_MAX, AsBytes(bytes))).version;
}

uint32_t SamplePool::SchemaIn(const Path& cache) {
  constexpr size_t kLowByteOfUserVersion = 63;
  return AsBytes(Must(ReadFile(env, cache / kCatalogFile, kGiB)))[kLowByteOfUserVersion];
}

}  // namespace archivefs
