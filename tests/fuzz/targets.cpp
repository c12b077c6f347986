#include "targets.h"

#include <algorithm>
#include <array>

#include "base/check.h"
#include "base/coding.h"
#include "base/crc32c.h"
#include "cache/blob_store.h"
#include "cache/label.h"
#include "meta/journal.h"
#include "pool/ondisk/backup_files.h"
#include "pool/ondisk/disk_store.h"
#include "shard/reader.h"
#include "shard/writer.h"
#include "support/fake_clock.h"
#include "support/fake_env.h"
#include "support/result_matchers.h"

namespace archivefs {
namespace {

constexpr PoolId kFuzzPool{{1, 2, 3}};
constexpr BlobId kFuzzBlob{7};
constexpr std::string_view kFuzzText =
    "The bytes that every parser must give back, or else refuse.";

std::unique_ptr<File> FileWith(Env& env, const Path& path, Bytes contents) {
  auto file = Must(env.Open(path, OpenMode::kReplace));
  Must(file->Write(0, contents));
  return file;
}

std::string SampleShard() {
  FakeEnv env;
  InlineExecutor executor;
  const auto file = FileWith(env, "/shard", {});
  const ShardSet set{kFuzzPool, BlobKind::kData, kFuzzBlob, 1, 1, 1, kFuzzText.size()};
  const std::array<File*, 2> files = {nullptr, file.get()};
  Must(WriteShards(
      set, files,
      [](uint64_t, MutableBytes out) -> Status {
        std::copy(kFuzzText.begin(), kFuzzText.end(), out.begin());
        return {};
      },
      executor));
  return Must(ReadFile(env, "/shard", kMiB));
}

// Reads it as recovery would, believing whatever its header says.
bool ParseShard(Bytes input) {
  FakeEnv env;
  InlineExecutor executor;
  const Result<ShardHeader> header = ReadShardHeader(*FileWith(env, "/shard", input));
  if (!header) return false;
  CHECK(header->set.IsValid() && header->index < header->set.shards());
  const auto open = [&](uint32_t index) {
    return env.Open(index == header->index ? "/shard" : "/absent", OpenMode::kRead);
  };
  ShardReader reader(header->set, {}, open, executor);
  std::string bytes(std::min<uint64_t>(header->set.length, 4096), '\0');
  const bool read = reader.Read(0, AsMutableBytes(bytes)).has_value();
  if (header->set.length < kFragmentSize && header->set.shards() < 8) {
    CHECK(!Must(reader.Verify({})).empty() || read);
  }
  return read;
}

std::string SampleLabels() {
  return EncodeDiskLabel({kFuzzPool, DiskId{1}, GroupId{2}, "d1"}) +
         EncodeCacheLabel({kFuzzPool, MemberId{5}, 1, {MemberId{5}, MemberId{6}}}) +
         BackupName{2, 1, 3, 4}.ToString();
}

// A disk's label, a cache directory's, and a backup's name. Each must mean the same written again.
bool ParseLabels(Bytes input) {
  const auto skip_frame = [&](std::string_view magic) {
    input = input.subspan(std::min(input.size(), FrameSize(magic, input).value_or(0)));
  };
  const Result<DiskLabel> disk = DecodeDiskLabel(input);
  if (disk) CHECK(Must(DecodeDiskLabel(AsBytes(EncodeDiskLabel(*disk)))) == *disk);
  skip_frame("AFSDISKL");
  const Result<CacheLabel> cache = DecodeCacheLabel(input);
  if (cache) CHECK(Must(DecodeCacheLabel(AsBytes(EncodeCacheLabel(*cache)))) == *cache);
  skip_frame("AFSCACHE");
  const std::optional<BackupName> name = BackupName::Parse(AsText(input));
  if (name) CHECK(name->ToString() == AsText(input));
  return disk && cache && name;
}

// A blob file is mostly a hole. The input is its first bytes, and then what stands at the data.
constexpr size_t kBlobHead = 96;
constexpr uint64_t kBlobData = 69632;
constexpr const char* kBlobPath = "/blobs/0000000000000007";

struct LoggedSample {
  std::string input;
  LogTail tail;
};

const LoggedSample& TheLoggedSample() {
  static const LoggedSample kSample = [] {
    FakeEnv env;
    FakeClock clock;
    const auto store = Must(BlobStore::Open(env, "/blobs", clock, kFuzzPool, 8 * kMiB, {}, {}));
    const LogTail tail = Must(store->Append(kFuzzBlob, AsBytes(kFuzzText)));
    const std::string file = Must(ReadFile(env, kBlobPath, kMiB));
    return LoggedSample{file.substr(0, kBlobHead) + file.substr(kBlobData), tail};
  }();
  return kSample;
}

// As an open blob, a sealed one and read cache.
bool ParseLog(Bytes input) {
  bool accepted = true;
  for (int role = 0; role < 3; ++role) {
    FakeEnv env;
    FakeClock clock;
    env.MakeDirectories("/blobs");
    const size_t head = std::min(input.size(), kBlobHead);
    Must(FileWith(env, kBlobPath, input.first(head))->Write(kBlobData, input.subspan(head)));
    std::vector<LoggedBlob> logged;
    if (role < 2) logged.push_back({kFuzzBlob, TheLoggedSample().tail, role == 0});
    const auto store =
        BlobStore::Open(env, "/blobs", clock, kFuzzPool, 8 * kMiB, logged, BlobId{8});
    if (!store) return false;
    std::string bytes(kFuzzText.size(), '\0');
    (*store)->Missing(kFuzzBlob, {0, 4 * kBlockSize});
    const bool read = (*store)->Read(kFuzzBlob, 0, AsMutableBytes(bytes), true).has_value();
    // The catalog vouches for a logged blob, so no input can make it give other bytes.
    if (role < 2) CHECK(!read || bytes == kFuzzText);
    if (role < 2) static_cast<void>((*store)->Verify(kFuzzBlob));
    accepted = accepted && read;
  }
  return accepted;
}

std::string SampleJournal() {
  FakeEnv env;
  Journal journal = Must(Journal::Open(env, "/journal"));
  journal.Restart(4);
  journal.Append(5, "first");
  journal.Append(6, "second");
  return Must(ReadFile(env, "/journal", kMiB));
}

bool ParseJournal(Bytes input) {
  FakeEnv env;
  FileWith(env, "/journal", input);
  const Result<Journal> journal = Journal::Open(env, "/journal");
  if (!journal || !journal->usable()) return false;
  for (uint64_t offset = Journal::begin(); offset < journal->end();) {
    const Result<JournalRecord> record = journal->ReadAt(offset);
    if (!record) return false;
    CHECK(record->end > offset + record->changeset.size() && record->end <= input.size());
    offset = record->end;
  }
  return true;
}

constexpr std::array<FuzzTarget, 4> kFuzzTargets = {{
    {"shard", SampleShard, ParseShard},
    {"label", SampleLabels, ParseLabels},
    {"log", [] { return TheLoggedSample().input; }, ParseLog},
    {"journal", SampleJournal, ParseJournal},
}};

}  // namespace

std::span<const FuzzTarget> FuzzTargets() { return kFuzzTargets; }

void Fuzz(const FuzzTarget& target, Bytes input) {
  target.parse(input);
  std::string mended(AsText(input));
  for (size_t at = 0; at + kFrameOverhead <= mended.size();) {
    const Bytes rest = AsBytes(mended).subspan(at);
    const size_t covered = kFramePrefixSize + Decoder(rest.subspan(12)).Get<uint32_t>();
    if (covered + sizeof(uint32_t) > rest.size()) break;
    const std::string checksum = Encoder().Put(Crc32c(rest.first(covered))).str();
    mended.replace(at + covered, checksum.size(), checksum);
    at += covered + checksum.size();
  }
  target.parse(AsBytes(mended));
}

}  // namespace archivefs
