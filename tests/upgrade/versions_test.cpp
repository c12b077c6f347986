// Raising one structure's version affects that structure alone.
#include <array>
#include <functional>

#include "base/directory_env.h"
#include "cache/blob_file.h"
#include "cache/blob_store.h"
#include "cache/label.h"
#include "meta/catalog.h"
#include "pool/ondisk/disk_store.h"
#include "shard/writer.h"
#include "spinmgr/device/mount_record.h"
#include "support/fake_clock.h"
#include "support/fake_env.h"
#include "support/result_matchers.h"
#include "trial.h"

namespace archivefs {
namespace {

struct Structure {
  uint32_t FormatVersions::*version;
  std::function<void(Env&)> write;
  std::function<Status(Env&)> read;
};

template <typename T>
Status StatusOf(const Result<T>& result) {
  return result ? Status() : Fail(result.error());
}

ShardSet OneShard() { return {.data = 1, .length = 1}; }

Status WriteOneShard(Env& env, const ShardSet& set) {
  InlineExecutor executor;
  const auto file = Must(env.Open("/shard", OpenMode::kReplace));
  const auto source = [](uint64_t, MutableBytes out) {
    out[0] = 'x';
    return Status();
  };
  return StatusOf(WriteShards(set, std::array{file.get()}, source, executor));
}

std::vector<Structure> Structures() {
  static const std::vector<Path> kCaches = {"/"};
  using V = FormatVersions;
  return {
      {&V::shard, [](Env& env) { Must(WriteOneShard(env, OneShard())); },
       [](Env& env) {
         return StatusOf(ReadShardHeader(*Must(env.Open("/shard", OpenMode::kRead))));
       }},
      {&V::disk_label, [](Env& env) { Must(DiskStore(env, "/").Claim({})); },
       [](Env& env) { return StatusOf(DiskStore(env, "/").ReadLabel()); }},
      {&V::config_copy,
       [](Env& env) {
         Must(env.MakeDirectory(HomeOn("/")));
         Must(DiskStore(env, "/").WriteConfigCopy("text"));
       },
       [](Env& env) { return StatusOf(DiskStore(env, "/").ReadConfigCopy()); }},
      {&V::cache_label, [](Env& env) { Must(WriteCacheLabel(env, "/", {})); },
       [](Env& env) { return StatusOf(ReadCacheLabel(env, "/")); }},
      {&V::blob_file,
       [](Env& env) {
         FakeClock clock;
         Must(Must(BlobStore::Open(env, "/blobs", clock, {}, kGiB, {}, {}))
                  ->Append({}, AsBytes("x")));
       },
       [](Env& env) {
         auto file = Must(env.Open(Path("/blobs") / BlobFileName({}), OpenMode::kRead));
         return StatusOf(BlobFile(std::move(file), {}, {}).CheckHeader());
       }},
      {&V::journal_header, [](Env& env) { Must(Journal::Open(env, "/journal")).Restart(1); },
       [](Env& env) {
         const Result<Journal> journal = Journal::Open(env, "/journal");
         EXPECT_TRUE(!journal || journal->usable());
         return StatusOf(journal);
       }},
      {&V::journal_record,
       [](Env& env) {
         Journal journal = Must(Journal::Open(env, "/journal"));
         journal.Restart(1);
         journal.Append(2, "changes");
       },
       [](Env& env) {
         const std::string bytes = Must(ReadFile(env, "/journal", kMiB));
         const auto source = [&](uint64_t offset, MutableBytes out) {
           std::copy_n(&bytes[offset], out.size(), out.begin());
           return Status();
         };
         return StatusOf(ReadJournalRecord(source, bytes.size(), Journal::begin()));
       }},
      {&V::mount_record,
       [](Env& env) {
         Must(ReplaceFile(env, "/label", ""));
         Must(SaveMountRecord(env, kCaches, {.disk = "/disk"}));
       },
       [](Env& env) { return StatusOf(LoadMountRecord(env, kCaches, "/disk")); }},
      {&V::catalog_schema, [](Env& env) { Must(Catalog::Create(*MakeDirectoryEnv(env, "/"))); },
       [](Env& env) { return StatusOf(Catalog::Open(*MakeDirectoryEnv(env, "/"))); }},
  };
}

using SingleBump = testing::TestWithParam<Trial>;

TEST_P(SingleBump, TheLaterProgramReadsWhatTheEarlierOneWrote) {
  ASSERT_EQ(Structures().size(), SingleBumps().size());
  for (const Structure& structure : Structures()) {
    FakeEnv env;
    structure.write(env);
    const ScopedVersions later(GetParam().versions);
    Must(structure.read(env));
  }
}

TEST_P(SingleBump, TheEarlierProgramRefusesThatStructureAndNoOther) {
  for (const Structure& structure : Structures()) {
    FakeEnv env;
    {
      const ScopedVersions later(GetParam().versions);
      structure.write(env);
      Must(structure.read(env));
    }
    if (GetParam().versions.*structure.version > CurrentVersions().*structure.version) {
      EXPECT_TRUE(FailsWith(structure.read(env), Code::kTooNew, "upgrade archivefs"));
    } else {
      Must(structure.read(env));
    }
  }
}

INSTANTIATE_TEST_SUITE_P(Trials, SingleBump, testing::ValuesIn(SingleBumps()),
                         testing::PrintToStringParamName());

// A repair from the read cache reads no shard, so nothing else would stop it.
TEST(ShardVersion, ALaterOneIsNeverWritten) {
  FakeEnv env;
  ShardSet set = OneShard();
  ++set.version;
  EXPECT_TRUE(FailsWith(WriteOneShard(env, set), Code::kTooNew, "upgrade archivefs"));
}

TEST(JournalVersion, ACatalogBehindRecordsOfALaterVersionIsRefused) {
  FakeEnv disk;
  const auto env = MakeDirectoryEnv(disk, "/");
  const auto commit = [&](const char* value) {
    const auto catalog = Must(Catalog::Open(*env));
    Must(catalog->SetSetting("key", value));
    Must(catalog->Commit(1));
  };
  Must(Catalog::Create(*env));
  commit("first");
  disk.CopyTree("/catalog.db", "/old.db");
  {
    FormatVersions versions = CurrentVersions();
    ++versions.journal_record;
    const ScopedVersions later(versions);
    commit("second");
  }
  disk.CopyTree("/old.db", "/catalog.db");
  EXPECT_TRUE(FailsWith(Catalog::Open(*env), Code::kTooNew, "journal"));
}

}  // namespace
}  // namespace archivefs
